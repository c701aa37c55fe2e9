"""Sparse precision matrices, factorised by the core."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ... import _core
from ..._arrays import Floats, Ints
from ..._errors import InputError
from ..._run import Run


class SparsityPattern:
    """The places where a family of symmetric matrices may be non-zero.

    A member is its values at all those places. So members add as plain arrays, and share one
    symbolic analysis.
    """

    def __init__(self, union: sparse.csr_array) -> None:
        self._union = sparse.csr_array(union + union.T).sorted_indices()
        self._core = _core.PrecisionPattern(*compressed(self._union))

    def fill(self, *matrices: sparse.csr_array) -> sparse.csc_array:
        """A column for each matrix, with its values at the places. Rounding is made symmetric."""
        places = _places(self._union)
        parts = [sparse.csr_array((matrix + matrix.T) / 2) for matrix in matrices]
        positions = np.concatenate([np.searchsorted(places, _places(part)) for part in parts])
        values = np.concatenate([part.data for part in parts], dtype=np.float64)
        starts = np.cumsum([0, *(part.nnz for part in parts)])
        return sparse.csc_array((values, positions, starts), (len(places), len(parts)))

    def matrix(self, values: Floats) -> sparse.csr_array:
        union = self._union
        return sparse.csr_array((values, union.indices, union.indptr), union.shape)

    def outer(self, vector: Floats) -> Floats:
        """The values of the vector's outer product with itself."""
        return np.repeat(vector, np.diff(self._union.indptr)) * vector[self._union.indices]

    def weighted(self, rows: _core.SparseGram, weights: Floats, run: Run) -> Floats:
        """The values of ``rows.T @ diagonal(weights) @ rows``."""
        return self._core.weighted(rows, weights, run.control())

    def factor(self, values: Floats, run: Run, constraints: Floats | None = None) -> Factor:
        """Raises `InputError` if the matrix is not positive definite."""
        return Factor(self, self._core.factor(values, run.control()), run, constraints)

    def lend(self, field: _core.Gaussian, factor: Factor | None) -> None:
        """Spare a field of this pattern its analysis and, given its `factor`, its factorisation."""
        self._core.lend(field, factor._cholesky if factor else None)

    def __reduce__(self) -> tuple[type[SparsityPattern], tuple[sparse.csr_array]]:
        return SparsityPattern, (self._union,)


class Factor:
    """The Cholesky factor of a precision matrix, given ``constraints @ x == 0`` if there are any.

    Constraints are applied by kriging (Rue and Held 2005, section 2.3.3). The core's Gaussian has
    its own kriging, which does not give the log determinant that a fit needs.
    """

    def __init__(
        self,
        pattern: SparsityPattern,
        cholesky: _core.Cholesky,
        run: Run,
        constraints: Floats | None,
    ) -> None:
        self._pattern = pattern
        self._cholesky = cholesky
        self._run = run
        #: In an orthonormal basis of what the constraints allow, if they are orthonormal.
        self.log_det = cholesky.log_determinant()
        #: The constraints take ``kriging.T @ kriging`` from the covariance.
        self._kriging = np.empty((0, pattern._union.shape[0]))
        if constraints is not None:
            covariances = self.solve(constraints)
            try:
                root = np.linalg.cholesky(covariances @ constraints.T)
            except np.linalg.LinAlgError:
                raise InputError("the precision is numerically singular") from None
            self.log_det += 2 * float(np.log(root.diagonal()).sum())
            self._kriging = np.linalg.solve(root, covariances)

    def solve(self, vectors: Floats) -> Floats:
        """The covariance times a vector, or times each row of a matrix."""
        flat = np.ascontiguousarray(vectors).ravel()
        free = self._cholesky.solve(flat, self._run.control()).reshape(vectors.shape)
        return free - vectors @ self._kriging.T @ self._kriging

    def variances(self) -> Floats:
        return self._cholesky.variances(self._run.control()) - np.sum(self._kriging**2, axis=0)

    def covariances(self, gram: _core.SparseGram, rows: sparse.csr_array) -> Covariances:
        """`gram` is made of these `rows`."""
        on_pattern, of_rows = gram.covariances(self._cholesky, self._run.control())
        of_rows -= np.sum((rows @ self._kriging.T) ** 2, axis=1)
        return Covariances(of_rows, self._pattern, on_pattern, self._kriging)


@dataclass(frozen=True)
class Covariances:
    """What one selected inversion gives: the `variances` of some rows, and `on_pattern`."""

    variances: Floats
    _pattern: SparsityPattern
    _unconstrained: Floats
    _kriging: Floats

    def on_pattern(self) -> Floats:
        return functools.reduce(
            np.subtract, map(self._pattern.outer, self._kriging), self._unconstrained
        )


def diagonal(values: Floats) -> sparse.csr_array:
    """Unlike SciPy's, it may be empty."""
    return sparse.diags_array(values, format="csr") if len(values) else sparse.csr_array((0, 0))


def _places(matrix: sparse.csr_array) -> Ints:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))
    return rows * matrix.shape[1] + matrix.indices


def compressed(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
