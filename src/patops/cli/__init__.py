"""The `patops` command: arguments, progress and messages only."""
