"""The sparse Cholesky factor as a value."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Floats, Ints, floats, frozen
from .._errors import InputError
from .._matrices import Matrix, Rows, order_of, rows, warn_of_triangle
from .._run import Flag, Progress, Run
from ._plain import plain

__all__ = ["Cholesky"]


class Cholesky:
    """The Cholesky factor of a sparse, symmetric, positive definite matrix Q.

    It is immutable, picklable and safe to share between threads and across a fork. Its work runs
    without the GIL. ``Gaussian(mean, precision=factor)`` uses it without factorising again.

    Parameters
    ----------
    Q : sparse matrix or array_like
        In any format. A matrix with one triangle stored is read as symmetric.
    threads, progress, timeout, cancel, memory_limit
        As in `excursions`, for this factorisation. Each method takes them too.

    Raises
    ------
    InputError
        If Q is not symmetric, is not positive definite, or holds NaN.

    Examples
    --------
    >>> import numpy as np, excursions as ex
    >>> factor = ex.Cholesky([[2.0, -1.0], [-1.0, 2.0]])
    >>> factor.solve([1.0, 1.0]), round(np.exp(factor.log_det).item(), 6)
    (array([1., 1.]), 3.0)
    """

    def __init__(
        self,
        Q: Matrix,
        *,
        threads: int | None = None,
        progress: Progress = None,
        timeout: float | None = None,
        cancel: Flag | None = None,
        memory_limit: float | None = None,
    ) -> None:
        with Run.from_arguments(locals()) as run:
            # The matrix whose pattern was analysed, and the one that was factorised.
            self._analysed = self._matrix = _square(Q)
            self._core = _core.Cholesky(*self._matrix.arrays(), run.control())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._analysed, self._matrix)

    def __repr__(self) -> str:
        return f"Cholesky(shape={self.shape})"

    @property
    def shape(self) -> tuple[int, int]:
        """That of Q."""
        return self._matrix.shape

    @property
    def log_det(self) -> float:
        """The log of the determinant of Q."""
        return self._core.log_determinant()

    @cached_property
    def permutation(self) -> Ints:
        """The order p of elimination, so that ``L @ L.T`` equals ``Q[p][:, p]``."""
        return frozen(self._core.permutation(Run().control()).astype(np.int64))

    @property
    def L(self) -> sp.csc_array:
        """A new copy of the lower triangular factor, in the order of `permutation`."""
        return self._to_scipy(self._core.transposed_factor(Run().control()))

    def solve(
        self,
        b: ArrayLike,
        *,
        threads: int | None = None,
        progress: Progress = None,
        timeout: float | None = None,
        cancel: Flag | None = None,
        memory_limit: float | None = None,
    ) -> Floats:
        """The x with ``Q @ x == b``, for a vector or for a matrix with a row for each of Q's."""
        with Run.from_arguments(locals()) as run:
            given: Any = b
            values = floats("b", given.toarray() if sp.issparse(b) else plain(b))
            if values.ndim not in (1, 2) or len(values) != self.shape[0]:
                raise InputError(f"b has shape {values.shape}, but Q has shape {self.shape}")
            solution = self._core.solve_columns(values.ravel(), run.control())
        if not np.isfinite(solution).all():
            raise InputError("the solution overflows; rescale b")
        return solution.reshape(values.shape)

    def variances(
        self,
        A: Matrix | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
        timeout: float | None = None,
        cancel: Flag | None = None,
        memory_limit: float | None = None,
    ) -> Floats:
        """The diagonal of the inverse of Q or, given `A`, that of ``A @ inv(Q) @ A.T``."""
        with Run.from_arguments(locals()) as run:
            if A is None:
                return self._core.variances(run.control())
            matrix = rows("A", plain(A))
            if matrix.shape[1] != self.shape[0]:
                raise InputError(f"A has shape {matrix.shape}, but Q has shape {self.shape}")
            return self._core.variances_of(*matrix.arrays(), run.control())

    def selected_inverse(
        self,
        *,
        threads: int | None = None,
        progress: Progress = None,
        timeout: float | None = None,
        cancel: Flag | None = None,
        memory_limit: float | None = None,
    ) -> sp.csc_array:
        """The inverse of Q at the places where Q stores an entry, and at their mirror images."""
        with Run.from_arguments(locals()) as run:
            return self._to_scipy(self._core.selected_inverse(run.control()))

    def refactor(
        self,
        Q2: Matrix,
        *,
        threads: int | None = None,
        progress: Progress = None,
        timeout: float | None = None,
        cancel: Flag | None = None,
        memory_limit: float | None = None,
    ) -> Cholesky:
        """A new factor, of `Q2`, that reuses this one's ordering and symbolic analysis.

        `Q2` must be 0 wherever the first matrix stores no entry. It keeps that matrix's pattern.
        """
        with Run.from_arguments(locals()) as run:
            matrix = _square(Q2)
            core = self._core.refactor(*matrix.arrays(), run.control())
        return _of(self._analysed, matrix, core)

    def _to_scipy(self, arrays: tuple[Floats, Ints, Ints]) -> sp.csc_array:
        values, indices, starts = arrays
        index = np.int32 if len(values) < 2**31 else np.int64
        return sp.csc_array((values, indices.astype(index), starts.astype(index)), self.shape)


def _square(Q: Matrix) -> Rows:
    if not sp.issparse(Q):
        Q = floats("Q", plain(Q))
        order_of("Q", Q.shape)
        warn_of_triangle("Q", Q, "L @ L.T")
    matrix = rows("Q", Q, symmetric=True)
    order_of("Q", matrix.shape)
    return matrix


def _of(analysed: Rows, matrix: Rows, core: _core.Cholesky) -> Cholesky:
    factor = Cholesky.__new__(Cholesky)
    factor._analysed, factor._matrix, factor._core = analysed, matrix, core
    return factor


def _restored(analysed: Rows, matrix: Rows) -> Cholesky:
    """A pickle holds the matrices. The same analysis then gives the same bits."""
    control = Run().control()
    core = _core.Cholesky(*analysed.arrays(), control)
    if matrix is not analysed:
        core = core.refactor(*matrix.arrays(), control)
    return _of(analysed, matrix, core)
