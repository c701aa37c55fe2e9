from collections.abc import Callable, Sequence
from typing import Any, Final, Literal, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats, Ints

__all__ = [
    "Calibrated",
    "Cholesky",
    "Control",
    "Draws",
    "Gaussian",
    "Integral",
    "LevelSets",
    "Mesh",
    "Outline",
    "PrecisionPattern",
    "Probabilities",
    "ProjectedMixture",
    "Sampling",
    "ScreenedEvents",
    "Sets",
    "SparseGram",
    "Worker",
    "__version__",
    "calibrate_band",
    "even_levels",
    "failing_spans",
    "first_failures",
    "integrate_batch",
    "look_up_cubics",
    "node_sums",
    "pilot_effort",
    "student_log_cdf",
    "student_lower_quantile",
    "tally_failures",
]

__version__: str

@final
class Control:
    def __new__(
        cls,
        *,
        threads: int | None = None,
        timeout: float | None = None,
        memory_limit: int | None = None,
        poll: Callable[[str, float], object] | None = None,
        send: Callable[[str, bytes, list[bytes]], list[bytes]] | None = None,
    ) -> Control: ...
    def thread_count(self) -> int: ...
    def reserve(self, size: float) -> None:
        """Raise `MemoryLimitError` unless `size` more bytes fit."""

@final
class Sampling:
    def __new__(
        cls,
        *,
        tol: float,
        n_samples: int | None,
        seed: int,
        estimator: str,
        far_tol: float = 0.0,
    ) -> Sampling:
        """Far from the deciding event, errors may grow with 1 - F as far as `far_tol`."""

@final
class Probabilities:
    """Estimates with their standard errors."""

    probability: Final[Floats]
    error: Final[Floats]
    n_samples: Final[int]
    converged: Final[bool]
    estimators: Final[list[str]]

@final
class Integral:
    """The probability that all events hold; an upper bound if `stopped`."""

    p: Final[float]
    error: Final[float]
    log_p: Final[float]
    log_error: Final[float]
    n_samples: Final[int]
    stopped: Final[bool]
    converged: Final[bool]
    estimators: Final[list[str]]

@final
class Worker:
    """Answers what a `Control` sends for a Gaussian that was made as this one was."""

    def __new__(cls, field: Gaussian) -> Worker: ...
    def serve(self, job: bytes, batch: bytes, control: Control) -> bytes: ...

@final
class Gaussian:
    """A Gaussian vector. Its factor and variances are worked out once, when first needed.

    Arrays are C-contiguous. The constructors check structure, finiteness and symmetry; a matrix
    with one triangle stored is read as symmetric, and entries may be unsorted or repeated.
    """

    @staticmethod
    def from_precision(
        mean: Floats, indptr: Ints, indices: Ints, data: Floats, *, iterative: bool = False
    ) -> Gaussian:
        """From compressed columns (or rows: the matrix is symmetric)."""
    @staticmethod
    def from_precision_cholesky(
        mean: Floats, indptr: Ints, indices: Ints, data: Floats
    ) -> Gaussian:
        """From the compressed rows of a lower or an upper triangle."""
    @staticmethod
    def on_demand(
        mean: Floats,
        variances: Floats,
        covariance: Callable[[Ints], Floats],
        warn: Callable[[str], None],
    ) -> Gaussian:
        """`covariance` gives the flat matrix of some rising nodes."""
    @staticmethod
    def from_covariance(mean: Floats, covariance: Floats) -> Gaussian:
        """From a flat n * n matrix."""
    @staticmethod
    def from_covariance_factor(mean: Floats, factor: Floats) -> Gaussian:
        """mean + B z, from a flat B with n rows."""
    @staticmethod
    def from_variances(mean: Floats, variances: Floats) -> Gaussian:
        """Independent nodes."""
    def constrain(self, indptr: Ints, indices: Ints, data: Floats, values: Floats) -> Gaussian:
        """Given C x = values, for C in compressed rows."""
    def project(self, indptr: Ints, indices: Ints, data: Floats, offset: Floats) -> Gaussian:
        """A x + offset, for A in compressed rows. Shares this one's factor."""
    def with_information(self, information: Floats) -> Gaussian:
        """For a plain field: with mean 0, and the density times exp(information . x)."""
    def condition(
        self,
        indptr: Ints,
        indices: Ints,
        data: Floats,
        values: Floats,
        sds: Floats,
        control: Control,
    ) -> Gaussian: ...
    def covariance(self, rows: Ints, columns: Ints, control: Control) -> Floats: ...
    def log_density(self, points: Floats, control: Control) -> Floats: ...
    def with_nugget(self, variances: Floats) -> Gaussian:
        """Plus independent noise at each node. Shares this one's factor."""
    def student(self, df: float) -> Gaussian:
        """The same, but that its draws and probabilities are those of Student's t."""
    def share_analysis(self, other: Gaussian) -> bool:
        """Use the ordering and symbolic analysis of `other`, if the patterns are the same."""
    def mean(self, control: Control) -> Floats: ...
    def variances(self, control: Control) -> Floats: ...
    def variance_errors(self, control: Control) -> Floats: ...
    def guiding_variances(self, control: Control) -> tuple[Floats, Floats | None]:
        """Those that steer an integral, and their standard errors if they are estimates."""
    def caveats(self, control: Control) -> list[str]:
        """The ways in which rounding in the matrix may move a variance by over 1 %."""
    def sample(self, n: int, seed: int, control: Control) -> Floats:
        """Flat, draw by draw."""
    def sample_truncated(
        self, nodes: Ints, lower: Floats, upper: Floats, n: int, seed: int, control: Control
    ) -> Floats:
        """The same, given that these nodes are within their limits."""
    def covariance_times(self, vectors: Floats, control: Control) -> Floats:
        """The covariance times each of some vectors laid end to end: Q^-1 b, if unconstrained."""
    def correlation_powers(
        self, sds: Floats, skewness: Floats, kurtosis: Floats, control: Control
    ) -> Floats:
        """The last nodes have a skewness a and a kurtosis b. For each of the others in turn, the
        sums over those of a r^3, b r^4, a^2 r^6 and a b r^7, where r is the correlation."""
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
        allowance: tuple[Floats, float] | None = None,
    ) -> Probabilities:
        """The arrays end before the first value below `floor`. The tolerance applies where they
        cross `level` or, if given, at `position`. An `allowance` is each event's area and the share
        of it that may fail; the values then rise and fall, and are all given."""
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
    ) -> Integral: ...
    def coverage(
        self,
        nodes: Ints,
        lower: Floats,
        upper: Floats,
        sampling: Sampling,
        control: Control,
        *,
        level: float,
    ) -> Probabilities:
        """For nested bands (at most 32) laid end to end, narrowest first, the probability of lying
        in each, from one pass. The tolerance applies to the band whose probability is nearest
        `level`. The narrowest band sets the cost, so it should not be much narrower than needed.
        A node of variance 0 on its limit counts as inside."""

def integrate_batch(
    sampling: Sampling,
    control: Control,
    *,
    shape: Sequence[int],
    first: int,
    nodes: int,
    rtol: float | None,
    gradient: bool,
    lower: Floats,
    upper: Floats,
    mean: Floats,
    covariance: Floats,
    df: Floats,
    order: Ints | None = None,
) -> dict[str, NDArray[Any]]:
    """The members from `first` on of a batch of this `shape`. Arrays are flat, with the values of
    each member or those that all share. The results are flat too, by the names of `Integrals`."""

@final
class PrecisionPattern:
    """The symmetric matrices of one pattern. The first factorisation analyses it for all."""

    def __new__(cls, indptr: Ints, indices: Ints, data: Floats) -> PrecisionPattern: ...
    def lend(self, field: Gaussian, factor: Cholesky | None) -> None: ...
    def factor(self, values: Floats, control: Control) -> Cholesky: ...
    def weighted(self, rows: SparseGram, weights: Floats, control: Control) -> Floats:
        """The values of A' diag(weights) A."""

@final
class SparseGram:
    """Rows A, for matrices whose pattern holds that of A' A."""

    def __new__(cls, columns: int, indptr: Ints, indices: Ints, data: Floats) -> SparseGram: ...
    def covariances(self, factor: Cholesky, control: Control) -> list[Floats]:
        """The values of the selected inverse, and the diagonal of A Q^-1 A'."""

@final
class Cholesky:
    """The factor of a positive definite matrix Q."""

    def __new__(cls, indptr: Ints, indices: Ints, data: Floats, control: Control) -> Cholesky: ...
    def refactor(self, indptr: Ints, indices: Ints, data: Floats, control: Control) -> Cholesky: ...
    def gaussian(self, mean: Floats) -> Gaussian: ...
    def solve_columns(self, matrix: Floats, control: Control) -> Floats:
        """Q^-1 times a flat matrix in C order."""
    def selected_inverse(self, control: Control) -> tuple[Floats, Ints, Ints]: ...
    def transposed_factor(self, control: Control) -> tuple[Floats, Ints, Ints]: ...
    def permutation(self, control: Control) -> Ints: ...
    def variances(self, control: Control) -> Floats: ...
    def log_determinant(self) -> float: ...
    def solve(self, vectors: Floats, control: Control) -> Floats:
        """Q^-1 times each of some vectors laid end to end."""
    def variances_of(self, indptr: Ints, indices: Ints, data: Floats, control: Control) -> Floats:
        """The diagonal of A Q^-1 A', for A in compressed rows."""

@final
class Calibrated:
    """A band that leaves out a share r, the `pointwise_alpha`, of each node."""

    log_r: Final[float]
    pointwise_alpha: Final[float]
    coverage: Final[float]
    error: Final[float]
    n_samples: Final[int]
    converged: Final[bool]

def calibrate_band(
    cover: Callable[[Floats, bool], object], size: int, alpha: float, *, are_quantiles: bool
) -> Calibrated:
    """The band on `size` random nodes that holds with probability 1 - alpha.

    `cover` takes falling values of log r and whether a rough answer will do. It returns an object
    with the attributes of `Probabilities`.
    """

def pilot_effort(tol: float, n_samples: int | None, alpha: float) -> tuple[float, int | None]: ...
def student_log_cdf(df: float, scores: Floats) -> Floats: ...
def student_lower_quantile(df: float, log_p: float) -> float: ...

@final
class LevelSets:
    """Rising levels that split some nodes by their mean."""

    def __new__(cls, levels: Floats, mean: Floats) -> LevelSets: ...
    def indices(self) -> Ints: ...
    def midlevels(self) -> Floats: ...
    def limits(self, measure: str) -> tuple[Floats, Floats]:
        """Each node's lower and upper limit under "P0", "P1" or "P2"."""

def look_up_cubics(
    starts: Ints,
    knots: tuple[Floats, Floats, Floats],
    tail_slopes: Floats,
    rows: Ints,
    values: Floats,
    *,
    inverse: bool,
) -> Floats:
    """Each row's rising function at its value. `knots` are x, y and the slopes, end to end."""

def even_levels(count: int, mean: Floats) -> Floats:
    """Levels that split the range of the mean evenly."""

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
    def regress(self, model: object, control: Control) -> Floats:
        """By node and contrast, the statistic and its variance."""
    def largest_t(
        self,
        model: object,
        count: int,
        seed: int,
        wanted: NDArray[np.bool_],
        strata: Ints,
        control: Control,
    ) -> Floats:
        """By bootstrap draw, the largest |t| over the `wanted` pairs of a node and a contrast."""
    def depths(self, cap: float, weights: Floats, folds: Ints, control: Control) -> Floats:
        """By draw, the least weight at or beyond it in any tail: without each fold, then with all.
        Above the share `cap` it may be too large."""

def tally_failures(
    bits: NDArray[np.uint64], weights: Floats, folds: Ints, control: Control
) -> Floats:
    """By row of bits and fold, the weight of the draws that fail."""

def failing_spans(
    bits: NDArray[np.uint64], n_draws: int, area: Floats, share: float, control: Control
) -> Ints:
    """Flat (draw, start, end): the draw fails over `share` of the first k + 1 rows' area for
    start <= k < end."""

def node_sums(
    nodes: Any,
    latent: Floats,
    ends: Ints,
    seed: int,
    weights: tuple[Ints, Ints, Floats],
    link: str,
    levels: Floats | None,
    control: Control,
) -> Floats:
    """By row of `weights` and draw, the sum over the nodes of their inverse link, or of whether
    they are above their `levels`."""

def first_failures(bits: NDArray[np.uint64], n_draws: int, rows: Ints, control: Control) -> Ints:
    """By draw, the first position in `rows` that it fails, or else their number."""

@final
class Outline:
    """Polygons as coordinates and offsets; on a surface, the coordinates of segments."""

    area: Final[float]
    coordinates: Final[Floats]
    rings: Final[Ints]
    polygons: Final[Ints]

@final
class Sets:
    """The set of each group up to the greatest, their union, and the rest."""

    by_group: Final[list[Outline]]
    union: Final[Outline]
    credible: Final[Outline]

# F, the groups (negative for none) and the name of the interpolation.
_Function: TypeAlias = tuple[Floats, Ints, str]

@final
class Mesh:
    """Triangles in the plane or in space. Arrays are flat and C-contiguous."""

    def __new__(cls, vertices: Floats, triangles: Ints, planar: bool, control: Control) -> Mesh: ...
    def area(self) -> float: ...
    def locate(self, points: Floats, control: Control) -> tuple[Ints, Floats]:
        """Three vertices (-1 outside the mesh) and their weights for each point."""
    def contours(
        self, z: Floats, levels: Sequence[float], control: Control
    ) -> tuple[list[Outline], list[tuple[Floats, Ints]]]:
        """The bands, and for each level the coordinates in space and the offsets of its lines."""
    def sets(self, function: _Function, alpha: float, control: Control) -> Sets: ...
    def sets_of_band(self, lower: Floats, upper: Floats, control: Control) -> Sets:
        """Group 0 is where `upper` is negative, and group 1 where `lower` is not."""
    def mean(self, function: _Function, control: Control) -> float: ...
    def interpolate(self, function: _Function, points: Floats, control: Control) -> Floats: ...

@final
class ProjectedMixture:
    def __new__(
        cls,
        latents: list[Gaussian],
        weights: Floats,
        rows: tuple[Ints, Ints, Floats],
        offset: Floats,
        noise: tuple[Floats, Floats],
        control: Control,
    ) -> ProjectedMixture: ...
    def set_shapes(
        self,
        starts: Ints,
        knots: Floats,
        tail_slopes: Floats,
        sets: list[tuple[list[Floats], Ints]],
        set_of: Ints,
    ) -> None: ...
    def are_well_conditioned(self, control: Control) -> NDArray[np.bool_]: ...
    def moments(self, first: int, end: int, control: Control) -> Floats: ...
    def log_tails(
        self, first: int, end: int, nodes: Ints, values: Floats, control: Control, *, upper: bool
    ) -> Floats: ...
    def quantiles(
        self, first: int, end: int, nodes: Ints, log_p: float, control: Control, *, upper: bool
    ) -> Floats: ...
    def correlation_powers(
        self, configuration: int, rows: tuple[Ints, Ints, Floats], moments: Floats, control: Control
    ) -> Floats: ...
    def screen(
        self,
        first: int,
        end: int,
        nodes: Ints,
        weights: Floats,
        limits: Floats,
        least: Floats,
        control: Control,
        *,
        scale: Literal["values", "own scores", "mixture scores"],
        outer: Floats | None,
    ) -> ScreenedEvents: ...

@final
class ScreenedEvents:
    def sample(
        self, first: Ints, end: Ints, seed: int, control: Control
    ) -> NDArray[np.float32]: ...
