"""What a user can say: units, values, the table of settings and the scan file."""
