"""The operator inside PyTorch's autograd and function transforms. Needs the `torch` extra."""

from patops.adapters.autograd import backward, forward

__all__ = ["backward", "forward"]
