"""Reading scans and writing images."""
