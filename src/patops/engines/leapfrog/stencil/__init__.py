"""Derivatives by short stencils: the engine that is called "stencil"."""
