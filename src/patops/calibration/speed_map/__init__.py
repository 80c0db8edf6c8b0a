"""A map of sound speeds from the traces alone."""
