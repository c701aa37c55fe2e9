"""The sum of independent effects, which is a prior for all their weights side by side."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats
from ..._errors import InputError, InputTypeError
from ..._run import Run
from ._between_nodes import Between, ScaledBetween, SummedBetween
from ._columns import Columns
from ._hyperpriors import Hyperparameter, prefixed, unprefixed
from ._on_columns import TableBasis
from ._points import GivenPoints
from ._prior import Prior, Values


@contextmanager
def naming(effect: str) -> Iterator[None]:
    """Say which effect an error is about."""
    try:
        yield
    except (InputError, InputTypeError) as error:
        raise type(error)(f"for the effect {effect!r}, {error}") from None


class SumBasis(TableBasis):
    """Only the `chosen` effects read the table and have entries in a row."""

    def __init__(self, bases: Mapping[str, TableBasis], chosen: Collection[str]) -> None:
        self._bases = bases
        self.chosen = {name: basis for name, basis in bases.items() if name in chosen}
        self.width = sum(basis.width for basis in self.chosen.values())
        ends = np.cumsum([0, *(basis.size for basis in bases.values())]).tolist()
        #: Where the weights of each effect lie.
        self.spans = dict(zip(bases, map(slice, ends, ends[1:]), strict=False))

    @property
    def size(self) -> int:
        return sum(basis.size for basis in self._bases.values())

    def parts(self, columns: Columns) -> list[GivenPoints]:
        found = []
        for name, basis in self.chosen.items():
            with naming(name):
                found += basis.parts(columns)
        return found

    def split(self, coordinates: Floats) -> dict[str, Floats]:
        ends = np.cumsum([basis.width for basis in self.chosen.values()], dtype=int)
        return dict(zip(self.chosen, np.hsplit(coordinates, ends), strict=False))

    def rows(self, coordinates: Floats, *, are_cells: bool) -> tuple[sparse.csr_array, Bools]:
        count, is_covered = len(coordinates), np.ones(len(coordinates), dtype=bool)
        blocks = {
            name: sparse.csr_array((count, basis.size)) for name, basis in self._bases.items()
        }
        for name, own in self.split(coordinates).items():
            with naming(name):
                blocks[name], is_inside = self._bases[name].rows(own, are_cells=are_cells)
            is_covered &= is_inside
        return sparse.hstack(list(blocks.values()), format="csr"), is_covered

    def between_nodes(self, rows: sparse.csr_array) -> Between | None:
        found = {
            name: own.between_nodes(rows[:, self.spans[name]]) for name, own in self.chosen.items()
        }
        return SummedBetween.of(
            [
                own and ScaledBetween(own, 1.0, partial(unprefixed, f"{name}."))
                for name, own in found.items()
            ]
        )

    def at_centres(self, rows: sparse.csr_array) -> sparse.csr_array:
        blocks = [own.at_centres(rows[:, self.spans[name]]) for name, own in self._bases.items()]
        return sparse.hstack(blocks, format="csr")


class Sum(Prior):
    """The hyperparameters of an effect have its name and a dot before theirs."""

    _basis: SumBasis
    _may_grow = True

    def __init__(self, parts: Mapping[str, Any], chosen: Collection[str] | None = None) -> None:
        self._parts: Mapping[str, Prior] = parts
        bases = {name: part._basis for name, part in parts.items()}
        self._basis = SumBasis(bases, parts if chosen is None else chosen)
        self._degrees = next((part._degrees for part in parts.values() if part._degrees), None)
        rows = [
            part._constraints @ self._weights_of(name)
            for name, part in parts.items()
            if part._constraints is not None
        ]
        self._constraints = sparse.vstack(rows, format="csr") if rows else None

    def _weights_of(self, name: str) -> sparse.csr_array:
        return sparse.eye_array(self._basis.size, format="csr")[self._basis.spans[name]]

    def _only(self, effects: Collection[str] | None) -> Sum:
        if not isinstance(effects, Collection | None):
            raise InputTypeError(f"effects must be a list of names, not {effects!r}")
        if unknown := [name for name in effects or () if name not in self._parts]:
            raise InputError(f"effects names {unknown[0]!r}, but the fit has {list(self._parts)}")
        return Sum(self._parts, effects)

    def _are_used(self) -> Bools:
        used = np.zeros(self._basis.size, dtype=bool)
        for name in self._basis.chosen:
            used[self._basis.spans[name]] = True
        return used

    def _covering(self, points: Any) -> Sum:
        parts, columns = dict(self._parts), Columns.of(points)
        for name in self._basis.chosen:
            with naming(name):
                parts[name] = parts[name]._covering(columns)
        return self if parts == self._parts else Sum(parts, self._basis.chosen)

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        found: dict[str, float | Hyperparameter] = {}
        for name, own in self._basis.split(coordinates).items():
            with naming(name):
                found |= prefixed(f"{name}.", self._parts[name]._hyperparameters(own, spread))
        return found

    def _n_entries(self) -> int:
        return sum(part._n_entries() for part in self._parts.values())

    def _terms(self) -> Sequence[sparse.csr_array]:
        return [
            sparse.csr_array(self._weights_of(name).T @ term @ self._weights_of(name))
            for name, part in self._parts.items()
            for term in part._terms()
        ]

    def _coefficients(self, values: Values) -> Floats:
        return np.concatenate(
            [
                part._coefficients(unprefixed(f"{name}.", values))
                for name, part in self._parts.items()
            ]
        )

    def _log_det(self, values: Values, run: Run) -> float:
        return sum(
            part._log_det(unprefixed(f"{name}.", values), run) for name, part in self._parts.items()
        )

    def _caveat(self, values: Values, basis: sparse.csr_array) -> str | None:
        for name, part in self._parts.items():
            if caveat := part._caveat(
                unprefixed(f"{name}.", values), basis[:, self._basis.spans[name]]
            ):
                return f"for the effect {name!r}, {caveat}"
        return None
