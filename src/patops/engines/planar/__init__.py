"""Receivers on a regular plane or line in a uniform medium, by a sum over plane waves."""
