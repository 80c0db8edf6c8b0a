"""Time stepping with short stencils and local relaxations: one field in tissue, and the staggered form beside gas."""
