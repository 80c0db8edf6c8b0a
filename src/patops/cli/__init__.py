"""The `patops` command: arguments, progress and messages only."""

INTERRUPTED = 130
