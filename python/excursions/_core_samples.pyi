from typing import final

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats, Ints
from ._core import Control

@final
class Draws:
    """Borrowed draws: draw d of node j starts at byte ``draws[d] + nodes[j]``. Arrays are flat."""

    def __new__(cls, bytes: NDArray[np.uint8], dtype: str, draws: Ints, nodes: Ints) -> Draws: ...
    def sums(self, origin: Floats, weights: Floats, folds: Ints, control: Control) -> Floats:
        """By node: the count of NaN, then by fold the sums of x - origin and of its square."""
    def distances(self, means: Floats, sds: Floats, fits: int, control: Control) -> Floats:
        """By draw and fit, the largest |x - mean| / sd. The arguments are by node and fit."""
    def failures(
        self, lower: Floats, upper: Floats, slots: Ints, control: Control
    ) -> NDArray[np.uint64]:
        """By node, words in which bit ``slots[d]`` is set if draw d is outside the open limits."""
    def quantiles(self, p: Floats, weights: Floats, control: Control) -> Floats:
        """By node and `p`."""
    def depths(self, cap: float, weights: Floats, folds: Ints, control: Control) -> Floats:
        """By draw, the least weight at or beyond it in any tail: without each fold, then with all.
        Above the share `cap` it may be too large."""

def tally_failures(
    bits: NDArray[np.uint64], weights: Floats, folds: Ints, control: Control
) -> Floats:
    """By row of bits and fold, the weight of the draws that fail."""

def first_failures(bits: NDArray[np.uint64], n_draws: int, rows: Ints, control: Control) -> Ints:
    """By draw, the first position in `rows` that it fails, or else their number."""
