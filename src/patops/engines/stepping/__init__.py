"""Time stepping on a staggered grid, for any medium."""
