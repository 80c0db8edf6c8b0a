"""A row of complex numbers as wide as the bump, held in one vector as pairs of reals."""

from typing import Any

from patops.engines.kernels.bump import WIDTH
from patops.engines.kernels.eights import even_pairs, evens, high_halves, load, low_halves, odd_pairs, odds
from patops.engines.kernels.jit import inlined_helper
from patops.engines.kernels.simd import loader, shuffler, splatter

load_row = loader(2 * WIDTH)
splat_row = splatter(2 * WIDTH)
_each_twice = shuffler([lane // 2 for lane in range(2 * WIDTH)])
_alternating = shuffler([lane % 2 * 2 * WIDTH for lane in range(2 * WIDTH)])
_left = shuffler(range(WIDTH))
_right = shuffler(range(WIDTH, 2 * WIDTH))


@inlined_helper
def doubled(weights: Any) -> Any:
    """Return real weights as a row that multiplies both parts of each number."""
    return _each_twice(weights, weights)


@inlined_helper
def complex_splat(like: Any, real: Any, imaginary: Any) -> Any:
    """Return a row that repeats one number."""
    return _alternating(splat_row(like, real), splat_row(like, imaginary))


@inlined_helper
def folded(row: Any) -> Any:
    """Add a row's two halves."""
    return _left(row, row) + _right(row, row)


@inlined_helper
def totals(rows: Any) -> Any:
    """Sum each of eight `folded` rows in memory. Return a vector of the real parts and one of the imaginary."""
    first, last = _four_totals(rows, 0), _four_totals(rows, 4 * WIDTH)
    return evens(first, last), odds(first, last)


@inlined_helper
def _four_totals(rows: Any, at: int) -> Any:
    a, b, c, d = load(rows, at), load(rows, at + WIDTH), load(rows, at + 2 * WIDTH), load(rows, at + 3 * WIDTH)
    first, second = low_halves(a, c) + high_halves(a, c), low_halves(b, d) + high_halves(b, d)
    return even_pairs(first, second) + odd_pairs(first, second)
