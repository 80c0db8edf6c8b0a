"""Green's functions, for a uniform medium."""
