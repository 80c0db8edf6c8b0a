"""Stepping a box round the body, and carrying its sound to distant receivers by the Kirchhoff-Helmholtz integral."""
