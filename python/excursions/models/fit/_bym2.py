"""The BYM2 prior for areas (Riebler, Sørbye, Simpson and Rue 2016)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit, exprel, logit

from ..._arrays import Floats, Ints, Shape, converting, floats, where
from ..._errors import InputError, warn
from ..._run import Run
from ...domains import Lattice, Mesh
from ...domains._labelling.labels import is_a, labels_of, look_up, unlabelled
from ...domains._neighbours.graphs import Neighbours, warn_of_shuffled_ids
from ._cholesky import Factor, SparsityPattern, diagonal
from ._hyperpriors import (
    Distribution,
    Hyperparameter,
    Hyperprior,
    PCPrior,
    checked_hyperprior,
    truncated_exponential_cdf,
    truncated_exponential_rate,
)
from ._points import Axes, GivenPoints
from ._prior import ANCHOR_PRECISION, Basis, Prior, Values

#: P(mixing < 1/2) = 2/3, as the paper suggests.
_DEFAULT_MIXING = (0.5, 2 / 3)
_MIXING_GUESS = 0.95  # from which the scan of first guesses runs down to 0.1
#: A squared distance from independence under this is rounding.
_MIN_SQUARED_DISTANCE = 1e-7
_INDEPENDENT, _STRUCTURED = 0, 1


class BYM2(Prior):
    """An effect for each area, partly shared with its neighbours, for `fit`.

    The effect is ``sd * (sqrt(mixing) * u + sqrt(1 - mixing) * v)``. Here v is independent
    standard normal. In each connected part of the graph, u is an intrinsic conditional
    autoregression that sums to zero and has a geometric mean variance of 1. An island is
    independent, with the standard deviation `sd`.

    Each hyperparameter is a number, which fixes it; a frozen `scipy.stats` distribution, which is
    its prior; or a pair ``(value, probability)`` that sets a penalised-complexity prior.

    Parameters
    ----------
    graph : GeoDataFrame, libpysal Graph or W, Mesh, Lattice, matrix or data frame
        Which areas are neighbours: polygons that touch but for rounding, or entries that are not
        0. It must be symmetric. The sizes of weights, and the diagonal, are ignored.
    sd : float, (float, float) or distribution, optional
        A pair means P(sd > value) = probability. By default it is exponential, with the spread of
        Gaussian responses as its mean, or 1 for other families.
    mixing : float, (float, float) or distribution, optional
        The share of the variance that is spatial, from 0 to 1. A pair means
        P(mixing < value) = probability; by default ``(0.5, 2 / 3)``.

    See Also
    --------
    fit : Fits a model with this prior.

    Examples
    --------
    >>> import excursions as ex
    >>> ex.BYM2([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    BYM2(3 areas in 2 connected parts)
    """

    def __init__(self, graph: Any, *, sd: Hyperprior = None, mixing: Hyperprior = None) -> None:
        self._sd = checked_hyperprior("sd", sd, power=1)
        self._mixing = _checked_mixing(mixing)
        neighbours = Neighbours.of(graph)
        self._structure = structure = _ScaledICAR(neighbours.symmetric())
        if structure.sums.shape[0] == 0 and not isinstance(self._mixing, float):
            self._mixing = 0.0  # Among islands alone, it changes nothing.
        # The weights are the independent effects and then the structured, unless one kind is nil.
        nil = _STRUCTURED if self._mixing == 0 else _INDEPENDENT if self._mixing == 1 else None
        self._kinds = [kind for kind in (_INDEPENDENT, _STRUCTURED) if kind != nil]
        self._basis = _Areas(
            neighbours, len(self._kinds), graph if isinstance(graph, Lattice) else None
        )
        if _STRUCTURED in self._kinds and structure.sums.shape[0]:
            before = sparse.csr_array((structure.sums.shape[0], self._basis.size - structure.size))
            self._constraints = sparse.hstack([before, structure.sums], format="csr")

    def __repr__(self) -> str:
        parts = self._structure.n_parts
        return f"BYM2({self._structure.size} areas in {parts} connected part{'s' * (parts > 1)})"

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        mixing = self._mixing
        if isinstance(mixing, tuple):
            mixing = _MixingPCPrior(self._structure, *mixing)
        return {
            "sd": Hyperparameter.unless_fixed("sd", self._sd or PCPrior(1, spread), spread / 2),
            "mixing": Hyperparameter.unless_fixed("mixing", mixing, _MIXING_GUESS, is_scanned=True),
        }

    def _terms(self) -> Sequence[sparse.csr_array]:
        structure = self._structure
        blocks = (
            diagonal(np.ones(structure.size)),
            structure.precision + ANCHOR_PRECISION * structure.anchors,
        )
        return [
            sparse.block_diag([blocks[k] * (k == kind) for k in self._kinds], format="csr")
            for kind in self._kinds
        ]

    def _coefficients(self, values: Values) -> Floats:
        return np.array([1 / _variance(kind, values) for kind in self._kinds])

    def _log_det(self, values: Values, run: Run) -> float:
        structure = self._structure
        ranks = structure.size, structure.size - structure.sums.shape[0]
        scales = sum(ranks[kind] * math.log(_variance(kind, values)) for kind in self._kinds)
        return structure.log_det * (_STRUCTURED in self._kinds) - scales


def _variance(kind: int, values: Values) -> float:
    share = values["mixing"] if kind == _STRUCTURED else 1 - values["mixing"]
    return values["sd"] ** 2 * share


def _checked_mixing(mixing: Hyperprior) -> float | tuple[float, float] | Distribution:
    if mixing is None:
        return _DEFAULT_MIXING
    if isinstance(mixing, Distribution):
        checked_hyperprior("mixing", mixing, power=None)
        if (most := mixing.support()[1]) > 1:
            raise InputError(
                f"mixing must be a distribution on 0 to 1, such as scipy.stats.beta, but its "
                f"support ends at {most}"
            )
        return mixing
    given = floats("mixing", mixing)
    if given.ndim == 0 and 0 <= given <= 1:
        return float(given)
    if given.shape == (2,) and ((given > 0) & (given < 1)).all():
        return float(given[0]), float(given[1])
    raise InputError(
        "mixing must be a number from 0 to 1, a pair (value, probability) between those, or a "
        f"scipy.stats distribution, not {mixing!r}"
    )


class _ScaledICAR:
    """The precision of u: each part's graph Laplacian, scaled, and 1 for an island."""

    def __init__(self, adjacency: sparse.csr_array) -> None:
        from scipy.sparse.csgraph import connected_components

        self.size = adjacency.shape[0]
        self.n_parts, part = connected_components(adjacency, directed=False)
        _, first, sizes = np.unique(part, return_index=True, return_counts=True)
        members = sparse.csr_array((np.ones(self.size), (part, np.arange(self.size))))
        self.sums = members[np.flatnonzero(sizes > 1)]
        self.anchors = diagonal(np.isin(np.arange(self.size), first).astype(np.float64))
        laplacian = diagonal(adjacency.sum(axis=1)) - adjacency
        self._pattern = SparsityPattern(abs(laplacian) + diagonal(np.ones(self.size)))

        # Tying one area of each part down changes no contrast, so centring gives the variances.
        tied = self._factor(laplacian + self.anchors)
        with_mean = tied.solve(1 / sizes[part])
        of_mean = (members @ with_mean / sizes)[part]
        variances = tied.variances() - 2 * with_mean + of_mean
        is_island = sizes[part] == 1
        variances[is_island] = 1
        log_scales = members @ np.log(variances) / sizes
        self.precision = diagonal(np.exp(log_scales[part])) @ laplacian + diagonal(1.0 * is_island)
        #: Where the sums are 0, by the matrix-tree theorem.
        self.log_det = tied.log_det + float(np.log(sizes).sum() + (sizes - 1) @ log_scales)
        self._trace = float(variances @ np.exp(-log_scales[part]))

    def squared_distance(self, mixing: float) -> float:
        """Twice the Kullback-Leibler divergence from ``mixing=0``, where the sums are 0."""
        n_sums = self.sums.shape[0]
        blend = (1 - mixing) * self.precision + diagonal(np.full(self.size, mixing))
        log_det = self._factor(blend).log_det
        log_det -= n_sums * math.log(mixing) + self.log_det
        return mixing * (self._trace - self.size + n_sums) - log_det

    def _factor(self, matrix: sparse.csr_array) -> Factor:
        return self._pattern.factor(self._pattern.fill(matrix) @ np.ones(1), Run())


class _MixingPCPrior:
    """The distance from independence, as a share of the largest, is a truncated exponential.

    The logits of that share and of `mixing` differ by a smooth function that levels off at both
    ends, so a few factorisations tabulate it.
    """

    def __init__(self, structure: _ScaledICAR, value: float, probability: float) -> None:
        from scipy.interpolate import CubicSpline

        logits = np.arange(-math.ceil(math.log(structure.size)) - 4, 9.0)
        squares = np.array([structure.squared_distance(mixing) for mixing in expit(logits)])
        is_resolved = squares > _MIN_SQUARED_DISTANCE
        logits = logits[is_resolved]
        shares = np.sqrt(squares[is_resolved] / structure.squared_distance(1.0))
        self._gap = CubicSpline(logits, logit(shares) - logits, bc_type="clamped")
        self._rate = truncated_exponential_rate(self._share(value)[0], probability)

    def logpdf(self, x: float, /) -> float:
        share, slope = self._share(x)
        return math.log(slope / exprel(-self._rate)) - self._rate * share

    def median(self) -> float:
        from scipy.optimize import brentq

        return brentq(
            lambda x: truncated_exponential_cdf(self._share(x)[0], self._rate) - 0.5, 0, 1
        )

    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _share(self, mixing: float) -> tuple[float, float]:
        """And its derivative."""
        at = np.clip(logit(mixing), *self._gap.x[[0, -1]])
        odds = math.exp(self._gap(at))
        total = 1 - mixing + odds * mixing
        return odds * mixing / total, odds * (1 + float(self._gap(at, 1))) / total**2


class _Areas(Basis):
    """A point is an area: its position in the graph, or its label. Its effects add up."""

    def __init__(self, neighbours: Neighbours, n_kinds: int, lattice: Lattice | None) -> None:
        self._shape = neighbours.shape
        self._count = math.prod(self._shape)
        self._index = neighbours.index
        self._is_numbered = neighbours.is_numbered
        self._crs = neighbours.crs
        self._n_kinds = n_kinds
        self._lattice = lattice

    @property
    def size(self) -> int:
        return self._n_kinds * self._count

    def read(self, points: Any, fitted: Axes | None = None) -> GivenPoints:
        if points is None or isinstance(points, Mesh | Lattice):
            return self._each_once(points)
        if is_a(points, "geopandas", "GeoDataFrame", "GeoSeries"):
            labels = labels_of(points.geometry)
            if self._is_numbered:
                warn_of_shuffled_ids("points", labels, self._count)
            if self._index is None or self._index.equals(points.index):
                return replace(self._each_once(points), labels=labels)
            positions = self._by_label(points.index)
        else:
            labels = labels_of(points)
            positions = self._positions(unlabelled(points))
        return GivenPoints(positions.astype(np.float64), labels, Axes())

    def constant(self) -> Floats:
        """In the structured effects if there are any, since their prior leaves the level free."""
        return np.pad(np.ones(self._count), (self.size - self._count, 0))

    def locate(self, points: Floats) -> tuple[Floats, Shape]:
        return points.reshape(-1, 1), points.shape or (1,)

    def at(self, coordinates: Floats) -> sparse.csr_array:
        areas = diagonal(np.ones(self._count))[coordinates[:, 0].astype(np.int64)]
        return sparse.hstack([areas] * self._n_kinds, format="csr")

    def _each_once(self, points: Any) -> GivenPoints:
        if points is not None:
            count = len(points.vertices if isinstance(points, Mesh | Lattice) else points)
            if count != self._count:
                raise InputError(f"points has {count} areas, but the graph has {self._count}")
        labels = None if self._index is None else labels_of(self._index.to_series())
        positions = np.arange(self._count, dtype=np.float64).reshape(self._shape)
        return GivenPoints(
            positions,
            labels,
            Axes(crs=self._crs),
            self._lattice,
            are_all_areas=True,
            are_numbered=self._is_numbered,
        )

    def _positions(self, points: Any) -> Ints:
        """Whole numbers are labels if the graph has them all, and otherwise positions."""
        with converting("points", points, "the label or position of each area"):
            given = np.asarray(points)
        if self._index is not None and given.dtype.kind not in "iuf":
            return self._by_label(given)
        if given.dtype.kind in "bUS" or (given.size and isinstance(given.flat[0], str)):
            raise InputError(
                "points must be the position of each response's area, from 0, since the graph "
                "has no labels"
            )
        numbers = floats("points", points)
        is_position = (numbers % 1 == 0) & (numbers >= 0) & (numbers < self._count)
        if self._index is not None and not (numbers % 1).any():
            whole = given if given.dtype.kind in "iu" else numbers.astype(np.int64)
            are_labels = look_up(whole.ravel(), self._index.unique()) >= 0
            if are_labels.all() or are_labels.sum() > is_position.sum():
                positions = self._by_label(whole)
                if is_position.all() and (positions != whole).any():
                    warn(
                        "points could be the areas' labels or their positions, which differ, and "
                        "are taken as labels. To say so, give them as text, as astype(str) does. "
                        "For positions, give the labels at them, or a graph without labels"
                    )
                return positions
        if not is_position.all():
            raise InputError(
                f"points is {numbers[~is_position][0]:.10g}{where(~is_position)}, but must be an "
                f"area of the graph, which has {self._count}, numbered from 0"
            )
        return numbers.astype(np.int64)

    def _by_label(self, names: Any) -> Ints:
        if not self._index.is_unique:
            repeated = self._index[self._index.duplicated()][0]
            raise InputError(f"points cannot go by label, since the graph repeats {repeated!r}")
        flat = names if names.ndim == 1 else names.ravel()
        positions = look_up(flat, self._index).reshape(names.shape)
        if (unknown := positions < 0).any():
            raise InputError(
                f"points is {names[unknown].tolist()[0]!r}{where(unknown)}, which is not an area "
                f"of the graph; those have labels such as {self._index[:1].tolist()[0]!r}"
            )
        return positions
