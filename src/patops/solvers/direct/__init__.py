"""Inversion formulas, which take one pass and need the geometry."""
