"""Reconstruction methods, one a file. The iterative ones need only a `LinearOperator`."""
