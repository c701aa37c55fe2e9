"""Priors whose points are columns of a table."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Shape, floats
from ..._errors import InputError
from ..._run import Run
from ...domains._labelling.labels import unlabelled
from ._between_nodes import Between, ScaledBetween
from ._cholesky import diagonal
from ._columns import Columns
from ._hyperpriors import Hyperparameter
from ._points import Axes, GivenPoints
from ._prior import Basis, Prior, Values


class TableBasis(Basis):
    """It reads `Columns`. A point has `width` coordinates, and its row adds up to `row_sum` or,
    with a slope, to a multiple of that."""

    width: int
    row_sum: float = 1.0

    @abstractmethod
    def parts(self, columns: Columns) -> list[GivenPoints]:
        """What each of the priors in it makes of the table, with a row for each point."""

    def read(self, points: Any, fitted: Axes | None = None) -> GivenPoints:
        columns = Columns.of(points)
        parts = self.parts(columns)
        rows = np.hstack([np.empty((np.prod(columns.shape), 0)), *(part.array for part in parts)])
        place = next((part for part in parts if part.array.shape[1] > 1), None)
        if place is not None:
            place = replace(place, array=place.array.reshape(*columns.shape, -1), raster=None)
        is_flat = len(columns.shape) == 1 and columns.has_data is None
        return GivenPoints(
            rows.reshape(*columns.shape, self.width),
            columns.labels,
            Axes(crs=place.axes.crs, degrees=place.axes.degrees) if place else Axes(),
            extra=place.extra if place and is_flat else {},
            columns=columns,
            place=place,
        )

    def locate(self, points: Floats) -> tuple[Floats, Shape]:
        return points.reshape(np.prod(points.shape[:-1]), self.width), points.shape[:-1]

    def at(self, coordinates: Floats) -> sparse.csr_array:
        return self.rows(coordinates, are_cells=False)[0]

    def at_cells(self, coordinates: Floats) -> tuple[sparse.csr_array, Bools]:
        return self.rows(coordinates, are_cells=True)

    @abstractmethod
    def rows(self, coordinates: Floats, *, are_cells: bool) -> tuple[sparse.csr_array, Bools]:
        """As `at_cells`, or else as `at`."""


class TablePrior(Prior):
    _basis: TableBasis
    #: The kinds of prior that it is made of.
    _kinds: frozenset[type] = frozenset()

    def _typical_size(self, coordinates: Floats) -> float:
        """Of what multiplies it at these points."""
        return 1.0


@dataclass(frozen=True)
class _Placed(TableBasis):
    inner: Basis
    on: Sequence[Hashable]
    axes: Axes
    width: int
    row_sum: float

    @property
    def size(self) -> int:
        return self.inner.size

    def parts(self, columns: Columns) -> list[GivenPoints]:
        # `fit` warns of degrees once, from the axes that this hands on.
        given = self.inner.read(columns.select(self.on, self.axes.crs), self.axes)
        return [replace(given, array=self.inner.locate(given.array)[0], axes=self.axes)]

    def rows(self, coordinates: Floats, *, are_cells: bool) -> tuple[sparse.csr_array, Bools]:
        if are_cells:
            return self.inner.at_cells(coordinates)
        return self.inner.at(coordinates), np.ones(len(coordinates), dtype=bool)

    def between_nodes(self, rows: sparse.csr_array) -> Between | None:
        weights, multiples = unit_rows(rows)
        inner = self.inner.between_nodes(weights)
        return inner and ScaledBetween(inner, multiples**2, dict)

    def at_centres(self, rows: sparse.csr_array) -> sparse.csr_array:
        return self.inner.at_centres(rows)


def unit_rows(rows: sparse.csr_array) -> tuple[sparse.csr_array, Floats]:
    """Rows that add up to 1 or are empty, and their multiples that these are."""
    sums = rows.sum(axis=1)
    unit = sparse.csr_array(
        diagonal(np.divide(1, sums, np.zeros_like(sums), where=sums != 0)) @ rows
    )
    unit.eliminate_zeros()
    return unit, sums


class OnColumns(TablePrior):
    """Any prior, with the names of the columns that hold its points."""

    _basis: _Placed

    def __init__(self, inner: Prior, basis: _Placed) -> None:
        self._inner, self._basis, self._kinds = inner, basis, frozenset([type(inner)])
        self._constraints, self._degrees = inner._constraints, inner._degrees

    @classmethod
    def of(cls, prior: Prior, on: Sequence[Hashable], columns: Columns) -> OnColumns:
        points = columns.select(on)
        inner = prior._covering(points)
        given = inner._basis.read(points)
        coordinates, shape = inner._basis.locate(given.array)
        if np.prod(shape) != np.prod(columns.shape) or not coordinates.size:
            raise InputError(f"the columns {list(on)} do not give one point for each row")
        row_sum = float(inner._basis.at(coordinates[:1]).sum())
        return cls(inner, _Placed(inner._basis, on, given.axes, coordinates.shape[1], row_sum))

    def _covering(self, points: Any) -> OnColumns:
        if not self._inner._may_grow:
            return self
        inner = self._inner._covering(Columns.of(points).select(self._basis.on))
        if inner is self._inner:
            return self
        return OnColumns(inner, replace(self._basis, inner=inner._basis))

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        return self._inner._hyperparameters(coordinates, spread)

    def _terms(self) -> Sequence[sparse.csr_array]:
        return self._inner._terms()

    def _coefficients(self, values: Values) -> Floats:
        return self._inner._coefficients(values)

    def _log_det(self, values: Values, run: Run) -> float:
        return self._inner._log_det(values, run)

    def _n_entries(self) -> int:
        return self._inner._n_entries()

    def _rank(self) -> int:
        return self._inner._rank()

    def _caveat(self, values: Values, basis: sparse.csr_array) -> str | None:
        return self._inner._caveat(values, unit_rows(basis)[0])


@dataclass(frozen=True)
class _Covariate(TableBasis):
    name: Hashable
    width: int = 1

    @property
    def size(self) -> int:
        return 1

    def parts(self, columns: Columns) -> list[GivenPoints]:
        values = floats(
            f"the column {self.name!r}",
            unlabelled(columns.column(self.name)),
            nan=columns.has_data is not None,
        )
        return [GivenPoints(values.reshape(-1, 1), None, Axes())]

    def rows(self, coordinates: Floats, *, are_cells: bool) -> tuple[sparse.csr_array, Bools]:
        return sparse.csr_array(coordinates), np.ones(len(coordinates), dtype=bool)


class Slope(TablePrior):
    """One weight of variance 1, times a column. Its product with an effect multiplies that."""

    _basis: _Covariate

    def __init__(self, name: Hashable) -> None:
        self._basis = _Covariate(name)

    def _typical_size(self, coordinates: Floats) -> float:
        if not (size := float(np.sqrt(np.mean(coordinates**2)))):
            raise InputError(f"the column {self._basis.name!r} is 0 for every response")
        return size

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        return {}

    def _terms(self) -> Sequence[sparse.csr_array]:
        return [diagonal(np.ones(1))]

    def _coefficients(self, values: Values) -> Floats:
        return np.ones(1)

    def _log_det(self, values: Values, run: Run) -> float:
        return 0.0
