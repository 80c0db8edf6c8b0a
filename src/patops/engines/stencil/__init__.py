"""Time stepping with short stencils and local relaxations, for absorbing tissue."""
