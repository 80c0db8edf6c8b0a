"""Reconstruction methods, one a file."""
