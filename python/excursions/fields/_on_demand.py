"""A covariance that is given as a function, and the checks on its answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Floats, Ints, floats
from .._errors import InputError, InputTypeError
from ._plain import plain

_NAME = "covariance(nodes)"
# The diagonal may miss a variance by this share of it, plus the second share of the largest: what
# single precision leaves of a prior variance once data have explained most of it.
_OWN_SHARE = 0.01
_COMMON_SHARE = 1e-5


@dataclass(frozen=True)
class CovarianceFunction:
    function: Callable[[Ints], Any]
    #: Flat, with 0 at masked nodes.
    variances: Floats

    def __call__(self, nodes: Ints) -> Floats:
        """The checked covariance of these flat nodes, row after row."""
        size = len(nodes)
        answer = self.function(nodes.copy())
        if isinstance(answer, tuple):
            raise InputTypeError(
                f"{_NAME} must return the matrix alone, not a tuple; from scikit-learn, that is "
                "predict(X[nodes], return_cov=True)[1]"
            )
        matrix = floats(_NAME, answer.toarray() if sp.issparse(answer) else plain(answer), nan=True)
        if matrix.shape != (size, size) and not matrix.size == size == 1:
            raise InputError(
                f"{_NAME} returned shape {matrix.shape} for {size} nodes, but must return their "
                f"{size} by {size} covariance"
            )
        matrix = matrix.reshape(size, size)
        if (unknown := np.isnan(matrix)).any():
            first, second = nodes[np.argwhere(unknown)[0]]
            raise InputError(f"{_NAME} is NaN for the flat nodes {first} and {second}")
        self._check_diagonal(nodes, matrix.diagonal())
        return matrix.ravel()

    def _check_diagonal(self, nodes: Ints, diagonal: Floats) -> None:
        given = self.variances[nodes]
        allowed = _OWN_SHARE * given + _COMMON_SHARE * self.variances.max()
        excess = np.abs(diagonal - given) / allowed
        if excess[worst := np.argmax(excess)] <= 1:
            return
        are_sds = np.allclose(diagonal, given**2, rtol=_OWN_SHARE, atol=0)
        raise InputError(
            f"the diagonal of {_NAME} disagrees with variance: at the flat node {nodes[worst]} it "
            f"is {diagonal[worst]:.6g}, but variance is {given[worst]:.6g}. "
            + (
                "variance holds standard deviations; square them"
                if are_sds
                else "Both must be for the same nodes in C order, with or without the noise alike"
            )
        )
