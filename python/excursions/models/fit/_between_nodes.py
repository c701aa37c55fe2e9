"""The variance of a Matérn field that linear interpolation between the nodes drops."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse, special

from ..._arrays import Floats

#: A point with all but this much of its weight on one node is that node.
_AT_NODE = 1e-9
#: The error that interpolation among the values of kappa may add to a variance, as a share of it.
_TOLERANCE = 0.005
#: So many points stand for all, in choosing those values and in judging a mesh.
_N_PROBES = 512
#: The work arrays of so many points stay in the cache.
_BLOCK = 4096
#: The variogram is tabulated against log(kappa h), finely enough to take the nearest entry.
_LOG_START, _LOG_END, _LOG_STEP = -24.0, 12.0, 2.0**-12


class Between(Protocol):
    """Independent variances at some points. `BetweenNodes` describes the methods."""

    def variances(self, values: Mapping[str, float]) -> Floats: ...
    def low_rank(self, configurations: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]: ...
    def spacing(self, values: Mapping[str, float]) -> float: ...


@dataclass(frozen=True)
class ScaledBetween:
    """Another's variances times `factors`, at the `own_values` among a model's."""

    inner: Between
    factors: Floats | float
    own_values: Callable[[Mapping[str, float]], Mapping[str, float]]

    def variances(self, values: Mapping[str, float]) -> Floats:
        return self.factors * self.inner.variances(self.own_values(values))

    def low_rank(self, configurations: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
        basis, coefficients = self.inner.low_rank([*map(self.own_values, configurations)])
        return basis * np.reshape(self.factors, (-1, 1)), coefficients

    def spacing(self, values: Mapping[str, float]) -> float:
        return self.inner.spacing(self.own_values(values))


@dataclass(frozen=True)
class SummedBetween:
    parts: Sequence[Between]

    @classmethod
    def of(cls, parts: Sequence[Between | None]) -> SummedBetween | None:
        return cls(found) if (found := [part for part in parts if part]) else None

    def variances(self, values: Mapping[str, float]) -> Floats:
        return np.sum([part.variances(values) for part in self.parts], axis=0)

    def low_rank(self, configurations: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
        bases, coefficients = zip(
            *(own.low_rank(configurations) for own in self.parts), strict=True
        )
        return np.hstack(bases), np.hstack(coefficients)

    def spacing(self, values: Mapping[str, float]) -> float:
        return max(self.parts, key=lambda part: part.variances(values).sum()).spacing(values)


class BetweenNodes:
    """C(0) - 2 Σ w C(s, v) + Σ w w' C(v, v') at points s, with weights w on the corners v.

    The smoothness is 1. On a surface in space, distances are those within the flat triangle.
    """

    def __init__(
        self,
        weights: sparse.csr_array,
        vertices: Floats,
        spacings: Floats,
        kappa_and_sd: Callable[[Mapping[str, float]], tuple[float, float]],
    ) -> None:
        self._weights = weights
        self._vertices = vertices
        self._spacings = spacings
        self._kappa_and_sd = kappa_and_sd

    @staticmethod
    def is_nil(weights: sparse.csr_array) -> bool:
        """Whether every point is a node."""
        return not ((weights.data > _AT_NODE) & (weights.data < 1 - _AT_NODE)).any()

    def variances(self, values: Mapping[str, float]) -> Floats:
        """At each point, exactly and smoothly in the hyperparameters."""
        kappa, sd = self._kappa_and_sd(values)
        return (sd * kappa) ** 2 * self._over_squares(kappa)

    def low_rank(self, configurations: Sequence[Mapping[str, float]]) -> tuple[Floats, Floats]:
        """`basis` and `coefficients`: configuration k has variances ``basis @ coefficients[k]``.

        Over (sd kappa)², a variance changes slowly with log kappa, and is interpolated in that.
        """
        kappas, sds = np.array([self._kappa_and_sd(values) for values in configurations]).T
        knots, coefficients = self._interpolation(np.log(kappas))
        size = self._weights.shape[0]
        basis = np.empty((size, len(knots)))
        table = _table()
        shifts = np.rint((knots - _LOG_START) / _LOG_STEP).astype(np.intp)
        for start in range(0, size, _BLOCK):
            factors, squares = self._terms(self._weights, start, min(start + _BLOCK, size))
            places = np.rint(np.log(squares) * (0.5 / _LOG_STEP)).astype(np.intp)
            for column, shift in enumerate(shifts):
                tabulated = table.take(places + shift, mode="clip")
                basis[start : start + _BLOCK, column] = np.einsum("tp,tp->p", factors, tabulated)
        return basis.clip(0, out=basis), coefficients * ((sds * kappas) ** 2)[:, None]

    def spacing(self, values: Mapping[str, float]) -> float:
        """The usual distance between nodes here. Of several meshes, in the one that drops most."""
        return float(np.median((self._weights @ self._spacings)[np.diff(self._weights.indptr) > 0]))

    def _interpolation(self, logs: Floats) -> tuple[Floats, Floats]:
        """The fewest Chebyshev points that serve, and the Lagrange weights of `logs` on them."""
        distinct = np.unique(logs)
        if len(distinct) > 1:
            between = np.flatnonzero(np.diff(self._weights.indptr) > 1)
            rows = self._weights[between[:: math.ceil(len(between) / _N_PROBES)]]
            terms = self._terms(rows, 0, rows.shape[0])
            wanted = np.array([_exact(*terms, kappa) for kappa in np.exp(logs)])
        for count in range(1, len(distinct)):
            unit = np.polynomial.chebyshev.chebpts1(count)
            centre, half = (logs.max() + logs.min()) / 2, np.ptp(logs) / 2
            at_knots, at_logs = (
                np.polynomial.chebyshev.chebvander(at, count - 1)
                for at in (unit, (logs - centre) / half)
            )
            knots, lagrange = centre + half * unit, at_logs @ np.linalg.inv(at_knots)
            found = lagrange @ [_exact(*terms, kappa) for kappa in np.exp(knots)]
            if (abs(found - wanted) <= _TOLERANCE * (wanted + 1e-6 * wanted.max())).all():
                return knots, lagrange
        return distinct, (logs[:, None] == distinct) * 1.0

    @functools.cached_property
    def _over_squares(self) -> Callable[[float], Floats]:
        """`_exact` at all points. A gradient asks for a kappa, one on each side, and it again."""
        terms = self._terms(self._weights, 0, self._weights.shape[0])
        return functools.lru_cache(3)(functools.partial(_exact, *terms))

    def _terms(self, rows: sparse.csr_array, start: int, end: int) -> tuple[Floats, Floats]:
        """Factors f and squares h², a column for each point, of the sum of f variogram(h) / h²."""
        firsts, counts = rows.indptr[start:end], np.diff(rows.indptr[start : end + 1])
        corner = np.arange(max(counts.max(), 1))[:, None]
        entries = firsts + np.minimum(corner, counts - 1)
        weights = rows.data.take(entries, mode="clip") * (corner < counts)
        weights *= weights.max(axis=0) < 1 - _AT_NODE
        nodes = rows.indices.take(entries, mode="clip")
        one, other = np.triu_indices(len(corner), 1)
        squares = np.zeros((len(corner) + len(one), end - start))
        for axis in self._vertices.T:
            corners = axis[nodes]
            corners -= corners[0].copy()
            squares[: len(corner)] += (corners - np.einsum("cp,cp->p", weights, corners)) ** 2
            squares[len(corner) :] += (corners[one] - corners[other]) ** 2
        factors = 2 * squares * np.concatenate([weights, -weights[one] * weights[other]])
        return factors, squares.clip(np.finfo(float).tiny)


def _exact(factors: Floats, squares: Floats, kappa: float) -> Floats:
    """The variances over (sd kappa)²."""
    return np.einsum("tp,tp->p", factors, _variogram_over_square(kappa * np.sqrt(squares))).clip(0)


def _variogram_over_square(x: Floats) -> Floats:
    """(1 - x K₁(x)) / x², by its series (Abramowitz and Stegun, 9.6.11) where that would cancel."""
    x = x.clip(1e-100, 1e100)
    leading = 0.25 - (np.log(x / 2) + np.euler_gamma) / 2
    series = leading + x**2 * (leading + 0.375) / 8
    return np.where(x < 5e-3, series, (1 - x * special.k1(x)) / x**2)


@functools.cache
def _table() -> Floats:
    return _variogram_over_square(np.exp(np.arange(_LOG_START, _LOG_END, _LOG_STEP)))
