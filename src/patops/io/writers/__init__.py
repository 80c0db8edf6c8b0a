"""Results, exports and checkpoints. A file appears whole or not at all."""
