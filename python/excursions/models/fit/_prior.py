"""The protocol between `fit` and the prior of the field: Gaussian weights of basis functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Shape
from ..._run import Run
from ._between_nodes import Between
from ._hyperpriors import Hyperparameter
from ._points import Axes, GivenPoints

#: The value of each hyperparameter, by name.
Values = Mapping[str, float]
#: A precision on one weight of an intrinsic prior, where the variances are about 1. It moves those
#: by a millionth, and lets a part with no responses be factorised before its sum is constrained.
ANCHOR_PRECISION = 1e-6


class Basis(ABC):
    """What points are to a prior, and how its weights give the field there. A fit keeps it."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of weights."""

    @abstractmethod
    def read(self, points: Any, fitted: Axes | None = None) -> GivenPoints:
        """The argument ``points`` of `fit`, or of `predict` after a fit with these axes."""

    @abstractmethod
    def locate(self, points: Floats) -> tuple[Floats, Shape]:
        """The points, one in each row, and the shape in which they came."""

    @abstractmethod
    def at(self, coordinates: Floats) -> sparse.csr_array:
        """The value of each basis function at each point."""

    def at_cells(self, coordinates: Floats) -> tuple[sparse.csr_array, Bools]:
        """As `at` for the cells of a raster, and which of them the basis functions cover."""
        return self.at(coordinates), np.ones(len(coordinates), dtype=bool)

    def constant(self) -> Floats | None:
        """The weights that give 1 at every point, if there are such."""
        return None

    def between_nodes(self, rows: sparse.csr_array) -> Between | None:
        """The variance that is dropped at the points with these rows of `at`, if any is."""
        return None

    def at_centres(self, rows: sparse.csr_array) -> sparse.csr_array:
        """These rows, with their points moved to places all over where most variance is dropped."""
        return rows


class Prior(ABC):
    """Weights of mean zero, whose precision is a sum of fixed sparse terms, each scaled."""

    _basis: Basis
    #: The names of the geometry's axes, if they are those of a longitude and a latitude.
    _degrees: str | None = None
    #: Rows C such that ``C @ weights == 0``, if there are any. With the responses'
    #: information added, the precision must be positive definite even without them.
    _constraints: sparse.csr_array | None = None
    #: Whether `_covering` may give another prior. A fitted model then keeps its data.
    _may_grow = False

    def _covering(self, points: Any) -> Prior:
        """With weights for any new levels or times among the points; itself if there are none."""
        return self

    def _only(self, effects: Collection[str] | None) -> Prior:
        """The same weights, of which only those of the named effects reach the points."""
        return self

    def _are_used(self) -> Bools:
        """Which weights those are."""
        return np.ones(self._basis.size, dtype=bool)

    def _has_given_sd(self) -> bool:
        return any(getattr(self, name, None) is not None for name in ("_sd", "_tau"))

    def _rank(self) -> int:
        """The number of dimensions that `_log_det` is of."""
        return self._basis.size - (0 if self._constraints is None else self._constraints.shape[0])

    def _n_entries(self) -> int:
        """Those of its largest term. A product knows them before it makes its terms."""
        return max(term.nnz for term in self._terms())

    @abstractmethod
    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        """Each one fixed, or free with a first guess, for responses at these points."""

    @abstractmethod
    def _terms(self) -> Sequence[sparse.csr_array]:
        """The matrices of which the precision is made."""

    @abstractmethod
    def _coefficients(self, values: Values) -> Floats:
        """What each term is scaled by."""

    @abstractmethod
    def _log_det(self, values: Values, run: Run) -> float:
        """The log determinant, in an orthonormal basis of what the constraints allow."""

    def _between_nodes(self, basis: sparse.csr_array) -> Between | None:
        return self._basis.between_nodes(basis)

    def _caveat(self, values: Values, basis: sparse.csr_array) -> str | None:
        """A warning, if the prior is poor at the fitted values; `basis` is at the responses."""
        return None
