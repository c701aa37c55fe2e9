from collections.abc import Callable
from typing import final

from ._arrays import Floats, Ints

@final
class Control:
    def __new__(
        cls,
        *,
        threads: int | None = None,
        timeout: float | None = None,
        memory_limit: int | None = None,
        poll: Callable[[str, float], object] | None = None,
    ) -> Control: ...
    def reserve(self, size: float) -> None:
        """Raise `MemoryLimitError` unless `size` more bytes fit."""

@final
class Sampling:
    def __new__(
        cls, *, tol: float, n_samples: int | None, seed: int, estimator: str
    ) -> Sampling: ...

@final
class Gaussian:
    """A Gaussian vector. Its factor and variances are worked out once, when first needed.

    Arrays are C-contiguous. The constructors check structure, finiteness and symmetry; a matrix
    with one triangle stored is read as symmetric, and entries may be unsorted or repeated.
    """

    @staticmethod
    def from_precision(mean: Floats, indptr: Ints, indices: Ints, data: Floats) -> Gaussian:
        """From compressed columns (or rows: the matrix is symmetric)."""
    @staticmethod
    def from_covariance(mean: Floats, covariance: Floats) -> Gaussian:
        """From a flat n * n matrix."""
    def constrain(self, indptr: Ints, indices: Ints, data: Floats, values: Floats) -> Gaussian:
        """Given C x = values, for C in compressed rows."""
    def project(self, indptr: Ints, indices: Ints, data: Floats, offset: Floats) -> Gaussian:
        """A x + offset, for A in compressed rows. Shares this one's factor."""
    def share_analysis(self, other: Gaussian) -> bool:
        """Use the ordering and symbolic analysis of `other`, if the patterns are the same."""
    def mean(self, control: Control) -> Floats: ...
    def variances(self, control: Control) -> Floats: ...
    def sample(self, n: int, seed: int, control: Control) -> Floats:
        """Flat, draw by draw."""
    def covariance_times(self, vectors: Floats, control: Control) -> Floats:
        """The covariance times each of several vectors laid end to end: Q^-1 b, if unconstrained."""
    def log_det_precision(self, control: Control) -> float:
        """Only for a precision that is neither constrained nor projected."""
    def running(
        self,
        nodes: Ints,
        lower: Floats,
        upper: Floats,
        sampling: Sampling,
        control: Control,
        *,
        floor: float,
        level: float,
        position: int | None = None,
    ) -> tuple[Floats, Floats, int, bool]:
        """Probability, error, samples, converged. The arrays end before the first value below
        `floor`. The tolerance applies where they cross `level` or, if given, at `position`."""
    def joint(
        self,
        nodes: Ints,
        lower: Floats,
        upper: Floats,
        sampling: Sampling,
        control: Control,
        *,
        rtol: float | None,
        stop_below: float,
    ) -> tuple[float, float, float, float, int, bool, bool]:
        """p, error, log p, its error, samples, stopped, converged."""
    def coverage(
        self,
        nodes: Ints,
        lower: Floats,
        upper: Floats,
        sampling: Sampling,
        control: Control,
        *,
        level: float,
    ) -> tuple[Floats, Floats, int, bool]:
        """For nested bands (at most 32) laid end to end, narrowest first, the probability of lying
        in each, from one pass: probability, error, samples, converged. The tolerance applies to the
        band whose probability is nearest `level`. The narrowest band sets the cost, so it should
        not be much narrower than needed. A node of variance 0 on its limit counts as inside."""
