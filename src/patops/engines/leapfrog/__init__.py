"""The solver in time. `reference.py` shows its step in plain NumPy, and `loop.py` runs it."""
