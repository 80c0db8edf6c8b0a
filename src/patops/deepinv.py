"""The operator as a deepinv physics. Needs the `deepinv` extra."""

from patops.adapters.deepinv_physics import PhotoacousticPhysics

__all__ = ["PhotoacousticPhysics"]
