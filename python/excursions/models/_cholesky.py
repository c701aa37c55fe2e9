"""Sparse precision matrices, factorised by the core."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .. import _core
from .._arrays import Floats, Ints
from .._run import Run


class Pattern:
    """The places where a family of symmetric matrices may be non-zero.

    Its members are stored with explicit zeros, so that they share one symbolic analysis.
    """

    def __init__(self, union: sparse.csr_array) -> None:
        self._union = sparse.csr_array(union).sorted_indices()
        self._places = _places(self._union)
        self._analysed: _core.Gaussian | None = None

    def fill(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The matrix, stored on the whole pattern."""
        matrix = sparse.csr_array(matrix)
        positions = np.searchsorted(self._places, _places(matrix))
        data = np.bincount(positions, matrix.data, self._places.size)
        return sparse.csr_array((data, self._union.indices, self._union.indptr), matrix.shape)

    def factor(self, filled: sparse.csr_array, run: Run) -> Factor:
        """Of a matrix from `fill`. If it is not positive definite, using it raises `InputError`."""
        gaussian = _core.Gaussian.from_precision(np.zeros(filled.shape[0]), *_compressed(filled))
        if self._analysed is None:
            self._analysed = gaussian
        else:
            gaussian.share_analysis(self._analysed)
        return Factor(gaussian, run)

    def __reduce__(self) -> tuple[type[Pattern], tuple[sparse.csr_array]]:
        return Pattern, (self._union,)


class Factor:
    """The Cholesky factor of a precision matrix."""

    def __init__(self, gaussian: _core.Gaussian, run: Run) -> None:
        self._gaussian, self._run = gaussian, run

    def log_det(self) -> float:
        return self._gaussian.log_det_precision(self._run.control())

    def solve(self, vectors: Floats) -> Floats:
        """The covariance times a vector, or times each row of a matrix."""
        flat = np.ascontiguousarray(vectors).ravel()
        return self._gaussian.covariance_times(flat, self._run.control()).reshape(vectors.shape)

    def variances(self, rows: sparse.csr_array) -> Floats:
        """The variance of each row's linear combination."""
        projected = self._gaussian.project(*_compressed(rows), np.zeros(rows.shape[0]))
        return projected.variances(self._run.control())


def _places(matrix: sparse.csr_array) -> Ints:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


def _compressed(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
