"""From a file or an array, and its settings, to a `Scan`."""
