"""Precomputed linear maps, each with its exact transpose. Plain NumPy and SciPy."""
