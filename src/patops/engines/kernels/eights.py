"""Vectors of eight numbers on every processor. The rest of `simd.py` takes vectors of any width.

They serve kernels whose layout rests on that width, and those that sort cell by cell, which wider vectors slow down.
"""

from patops.engines.kernels.simd import loader, shuffler, splatter

LANES = 8
load = loader(LANES)
splat = splatter(LANES)
swap_neighbours = shuffler((1, 0, 3, 2, 5, 4, 7, 6))
zip_low = shuffler((0, 8, 1, 9, 2, 10, 3, 11))
zip_high = shuffler((4, 12, 5, 13, 6, 14, 7, 15))
evens = shuffler(range(0, 16, 2))
odds = shuffler(range(1, 16, 2))
even_pairs = shuffler((0, 1, 8, 9, 4, 5, 12, 13))
odd_pairs = shuffler((2, 3, 10, 11, 6, 7, 14, 15))
low_halves = shuffler((0, 1, 2, 3, 8, 9, 10, 11))
high_halves = shuffler((4, 5, 6, 7, 12, 13, 14, 15))
