"""Least-squares methods, which need only a `LinearOperator`."""
