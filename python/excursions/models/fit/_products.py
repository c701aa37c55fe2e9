"""The Kronecker product of two priors."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats
from ..._run import Run
from ._between_nodes import Between, ScaledBetween, SummedBetween
from ._columns import Columns
from ._hyperpriors import Hyperparameter, prefixed, unprefixed
from ._on_columns import TableBasis, TablePrior, unit_rows
from ._points import GivenPoints
from ._prior import Values


class _ProductBasis(TableBasis):
    """A weight for each pair, with those of `first` side by side."""

    def __init__(self, first: TableBasis, second: TableBasis, prefix: str) -> None:
        self.first, self.second, self._prefix = first, second, prefix
        self.width, self.row_sum = first.width + second.width, first.row_sum * second.row_sum

    @property
    def size(self) -> int:
        return self.first.size * self.second.size

    def parts(self, columns: Columns) -> list[GivenPoints]:
        return self.first.parts(columns) + self.second.parts(columns)

    def rows(self, coordinates: Floats, *, are_cells: bool) -> tuple[sparse.csr_array, Bools]:
        left, right = np.hsplit(coordinates, [self.first.width])
        first, is_in_first = self.first.rows(left, are_cells=are_cells)
        second, is_in_second = self.second.rows(right, are_cells=are_cells)
        return self._product(first, second), is_in_first & is_in_second

    def _product(self, first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
        """The Kronecker product of each pair of rows."""
        counts = np.diff(second.indptr)
        copies = first[np.repeat(np.arange(len(counts)), counts)]
        lengths = np.diff(copies.indptr)
        values = copies.data * np.repeat(second.data, lengths)
        places = copies.indices + np.repeat(
            second.indices.astype(np.int64) * self.first.size, lengths
        )
        return sparse.csr_array(
            (values, places, copies.indptr[second.indptr]), (len(counts), self.size)
        )

    def factors(self, rows: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rows of the two bases that made these. Each has any slope of the other."""
        found = []
        places = np.divmod(rows.indices, self.first.size)[::-1]
        for own, other, place in zip(
            (self.first, self.second), (self.second, self.first), places, strict=True
        ):
            entries = rows.data / other.row_sum, place, rows.indptr.copy()
            found.append(sparse.csr_array(entries, (rows.shape[0], own.size)))
            found[-1].sum_duplicates()
        return found[0], found[1]

    def values_of_second(self, values: Values, *, has_sd: bool = False) -> Values:
        return {**unprefixed(self._prefix, values), "sd": values.get("sd", 1.0) if has_sd else 1.0}

    def between_nodes(self, rows: sparse.csr_array) -> Between | None:
        first, second = self.factors(rows)
        of_second = self.second.between_nodes(second)
        values = partial(self.values_of_second, has_sd=True)
        return SummedBetween.of(
            [self.first.between_nodes(first), of_second and ScaledBetween(of_second, 1.0, values)]
        )

    def at_centres(self, rows: sparse.csr_array) -> sparse.csr_array:
        first, second = self.factors(rows)
        without_slope = unit_rows(second)[0] * self.second.row_sum
        return self._product(self.first.at_centres(first), self.second.at_centres(without_slope))


class Product(TablePrior):
    """The sd of `second` is 1. If both have a prior of one kind, its other names start "over."."""

    _basis: _ProductBasis

    def __init__(self, first: Any, second: Any) -> None:
        self._first: TablePrior = first
        self._second: TablePrior = second
        self._prefix = "over." if first._kinds & second._kinds else ""
        self._kinds, self._degrees = first._kinds | second._kinds, first._degrees or second._degrees
        self._basis = _ProductBasis(first._basis, second._basis, self._prefix)
        constraints = []
        if first._constraints is not None:
            constraints.append(
                sparse.kron(sparse.eye_array(second._basis.size), first._constraints)
            )
        if second._constraints is not None:
            constraints.append(
                sparse.kron(second._constraints, sparse.eye_array(first._basis.size))
            )
        self._constraints = sparse.csr_array(sparse.vstack(constraints)) if constraints else None

    def _covering(self, points: Any) -> Product:
        first, second = self._first._covering(points), self._second._covering(points)
        return self if first is self._first and second is self._second else Product(first, second)

    def _typical_size(self, coordinates: Floats) -> float:
        left, right = np.hsplit(coordinates, [self._basis.first.width])
        return self._first._typical_size(left) * self._second._typical_size(right)

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        left, right = np.hsplit(coordinates, [self._basis.first.width])
        first = self._first._hyperparameters(left, spread / self._second._typical_size(right))
        second = {k: x for k, x in self._second._hyperparameters(right, 1.0).items() if k != "sd"}
        return first | prefixed(self._prefix, second)

    def _terms(self) -> Sequence[sparse.csr_array]:
        pairs = itertools.product(self._second._terms(), self._first._terms())
        return [sparse.csr_array(sparse.kron(*pair, "csr")) for pair in pairs]

    def _coefficients(self, values: Values) -> Floats:
        second = self._second._coefficients(self._basis.values_of_second(values))
        return np.outer(second, self._first._coefficients(values)).ravel()

    def _n_entries(self) -> int:
        return self._first._n_entries() * self._second._n_entries()

    def _rank(self) -> int:
        return self._first._rank() * self._second._rank()

    def _log_det(self, values: Values, run: Run) -> float:
        first = self._first._log_det(values, run)
        second = self._second._log_det(self._basis.values_of_second(values), run)
        return self._second._rank() * first + self._first._rank() * second

    def _caveat(self, values: Values, basis: sparse.csr_array) -> str | None:
        first, second = self._basis.factors(basis)
        return self._first._caveat(values, first) or self._second._caveat(
            self._basis.values_of_second(values), second
        )
