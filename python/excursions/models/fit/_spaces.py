"""The Matérn precision in a basis: linear elements on triangles, quadratic splines on a line."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import Bools, Floats, Shape, where
from ..._errors import InputError, InputTypeError, warn
from ..._run import Run
from ...domains import Lattice, Mesh
from ...domains._labelling.times import date_of
from ...domains._locations.points import Coordinates
from ._between_nodes import BetweenNodes
from ._cholesky import SparsityPattern, diagonal
from ._points import Axes, GivenPoints, in_the_plane, warn_of_degrees
from ._prior import Basis, Values

Points = ArrayLike | Mesh | Lattice

_GEOMETRIES = (
    "a Mesh, such as mesh_around(points), a Lattice, or the numbers or dates of knots on a line"
)
#: A gradient moves one hyperparameter at a time, and most leave kappa as it is.
_RECENT_KAPPAS = 16


class Space(Basis):
    """Basis functions, and the precision of their weights for ``(kappa² - Δ) x = white noise``."""

    dimension: int
    #: How many coordinates a point needs.
    width: int
    #: The precision is the sum of ``kappa ** power * terms[power]``.
    terms: dict[int, sparse.csr_array]
    #: The distance from each basis function to its neighbours.
    spacing: Floats
    #: The log determinant at the latest values of kappa. It is replaced, and never changed.
    _log_dets: Mapping[float, float] = {}

    @property
    def size(self) -> int:
        return self.spacing.size

    def constant(self) -> Floats:
        return np.ones(self.size)

    def coefficients(self, kappa: float) -> Floats:
        """Those of the `terms`."""
        return np.array([kappa**power for power in self.terms])

    def log_det(self, kappa: float, run: Run) -> float:
        """The log determinant of the precision."""
        if kappa not in (known := self._log_dets):
            latest = [*known.items(), (kappa, self._log_det(kappa, run))]
            self._log_dets = known = dict(latest[-_RECENT_KAPPAS:])
        return known[kappa]

    @abstractmethod
    def _log_det(self, kappa: float, run: Run) -> float: ...

    def on_all_vertices(self, precision: sparse.csr_array, sd: float) -> sparse.csc_array:
        """With an independent variable of this `sd` at any vertex that is in no triangle."""
        return sparse.csc_array(precision)

    def kappa_times_range(self) -> float:
        """The root of 8 nu, where the smoothness nu is 2 - dimension / 2."""
        return math.sqrt(16 - 4 * self.dimension)

    def sd(self, kappa: float) -> float:
        """The marginal standard deviation of the stationary solution."""
        return 0.5 / math.sqrt(kappa**3 if self.dimension == 1 else math.pi * kappa**2)

    def kappa_and_tau(self, values: Values) -> tuple[float, float]:
        kappa = values.get("kappa") or self.kappa_times_range() / values["range"]
        return kappa, values.get("tau") or self.sd(kappa) / values["sd"]

    def kappa_and_sd(self, values: Values) -> tuple[float, float]:
        kappa, tau = self.kappa_and_tau(values)
        return kappa, self.sd(kappa) / tau


class Triangles(Space):
    """Lindgren, Rue and Lindström (2011), with lumped masses C and stiffness G.

    The precision is K C⁻¹ K for K = kappa² C + G.
    """

    dimension = 2

    def __init__(self, geometry: Mesh | Lattice, *, between_nodes: bool = True) -> None:
        self._varies_between_nodes = between_nodes
        self._geometry = geometry
        self.width = in_the_plane(geometry.vertices).shape[1]
        triangles = geometry.triangles
        size = len(geometry.vertices)
        corners = np.zeros((len(triangles), 3, 3))
        corners[..., : geometry.vertices.shape[1]] = geometry.vertices[triangles]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)  # opposite each corner
        area = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
        solid = area > 1e-10 * np.sum(edges**2, axis=(1, 2))
        if not solid.any():
            raise InputError("geometry has no triangle of positive area")
        triangles = triangles[solid]
        edges = edges[solid]
        area = area[solid]

        mass = np.bincount(triangles.ravel(), np.repeat(area / 3, 3), size).astype(np.float64)
        local = np.einsum("tik,tjk->tij", edges, edges) / (4 * area[:, None, None])
        rows, columns = np.repeat(triangles, 3, axis=1), np.tile(triangles, 3)
        stiffness = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (size, size))

        self._used = np.flatnonzero(mass)
        mass = mass[self._used]
        stiffness = stiffness[self._used][:, self._used]
        stiffness.eliminate_zeros()
        self.spacing = np.sqrt(mass)
        self._triangles = np.searchsorted(self._used, triangles)
        self._vertices = np.asfortranarray(geometry.vertices[self._used])
        self.terms = {
            4: diagonal(mass),
            2: 2 * stiffness,
            0: stiffness @ diagonal(1 / mass) @ stiffness,
        }
        self._pattern = SparsityPattern(abs(stiffness))
        self._root = self._pattern.fill(diagonal(mass), stiffness)

    def read(self, points: Points, fitted: Axes | None = None) -> GivenPoints:
        known = fitted or Axes(self._geometry._names, self._geometry._crs)
        given = GivenPoints.read(points, width=self.width, names=known.names, crs=known.crs)
        if fitted is None:
            is_sure = given.is_on_map and known.is_y_first
            return given.in_order_of(known) if is_sure else given
        if given.axes.degrees and not fitted.degrees:  # Otherwise fit has said so.
            warn_of_degrees(given.axes.degrees)
        if not isinstance(points, Lattice):
            return given.in_order_of(fitted)
        if fitted.is_y_first:
            warn(
                f"the points of the fit had the columns {list(fitted.names)}, so the "
                f"lattice's x is taken as {fitted.names[0]!r}; fit with x first"
            )
        return given

    def on_all_vertices(self, precision: sparse.csr_array, sd: float) -> sparse.csc_array:
        apart = np.full(len(self._geometry.vertices), sd**-2)
        apart[self._used] = 0
        spread = sparse.eye_array(len(apart), format="csc")[:, self._used]
        return sparse.csc_array(spread @ precision @ spread.T + diagonal(apart))

    def at_cells(self, coordinates: Floats) -> tuple[sparse.csr_array, Bools]:
        if np.array_equal(coordinates, self._geometry.vertices):
            return super().at_cells(coordinates)
        basis = self._geometry._basis_of(*self._geometry._locate(coordinates))
        basis = basis if self.size == basis.shape[1] else basis[:, self._used]
        return basis, basis @ np.ones(self.size) >= 1 - 1e-6

    def locate(self, points: Floats) -> tuple[Floats, Shape]:
        # A plane may be written with a third column of zeros, in the points or in the mesh.
        width = self._geometry.vertices.shape[1]
        if width == 2:
            points = in_the_plane(points)
        elif self.width == 2 and points.shape[-1:] == (2,):
            points = np.concatenate([points, np.zeros_like(points[..., :1])], axis=-1)
        if points.shape[-1:] != (width,):
            raise InputError(
                f"points must have shape (..., {self.width}), a point in each row, "
                f"not {points.shape}"
            )
        return points.reshape(-1, width), points.shape[:-1] or (1,)

    def at(self, coordinates: Floats) -> sparse.csr_array:
        if np.array_equal(coordinates, self._geometry.vertices):
            basis = diagonal(np.ones(len(coordinates)))
        else:
            basis = sparse.csr_array(self._geometry.basis(coordinates))
        basis = basis[:, self._used]
        if (outside := basis.sum(axis=1) < 1 - 1e-6).any():
            raise InputError(f"points is in no triangle of the prior's geometry{where(outside)}")
        return basis

    def between_nodes(self, rows: sparse.csr_array) -> BetweenNodes | None:
        if not self._varies_between_nodes or BetweenNodes.is_nil(rows):
            return None
        return BetweenNodes(rows, self._vertices, self.spacing, self.kappa_and_sd)

    def at_centres(self, rows: sparse.csr_array) -> sparse.csr_array:
        count = rows.shape[0]
        corners = np.resize(self._triangles[:: math.ceil(len(self._triangles) / count)], 3 * count)
        entries = np.repeat(rows.sum(axis=1) / 3, 3), (np.arange(corners.size) // 3, corners)
        return sparse.csr_array(entries, rows.shape)

    def _log_det(self, kappa: float, run: Run) -> float:
        # K is sparser than the precision, and has the root of its condition number.
        root = self._root @ np.array([kappa**2, 1])
        return 2 * self._pattern.factor(root, run).log_det - 2 * float(np.log(self.spacing).sum())


class Splines(Space):
    """Quadratic B-splines, weighed by the integral of kappa⁴ x² + 2 kappa² x'² + x''².

    On an interval, terms at the two ends complete this to the norm of the stationary process,
    whose state (x, x') is Markov. So the variance does not grow towards the ends.
    """

    dimension = width = 1

    def __init__(self, knots: ArrayLike, *, cyclic: bool) -> None:
        given = Coordinates.on_a_line("geometry", knots, _GEOMETRIES)
        self._has_dates = given.are_dates
        knots = given.array
        if knots.ndim != 1 or knots.size < 4:
            raise InputError(
                "geometry must be a Mesh, a Lattice or a 1-D array of at least 4 knots, "
                f"not an array of shape {knots.shape}"
            )
        widths = np.diff(knots)
        if (widths <= 0).any():
            raise InputError(f"geometry's knots must increase, but do not{where(widths <= 0)}")
        self._knots = knots
        self._cyclic = cyclic
        # The widths of the intervals, with one more at each end.
        self._widths = np.pad(widths, 1, mode="wrap" if cyclic else "constant")
        self.spacing = np.pad(widths, 1, mode="edge")[: widths.size if cyclic else None]

        nodes, weights = np.polynomial.legendre.leggauss(3)
        at = (knots[:-1, None] + np.outer(widths, nodes + 1) / 2).ravel()
        measure = diagonal(np.outer(widths, weights / 2).ravel())
        values, slopes, curvatures = (self._evaluate(at, derivative) for derivative in range(3))
        self.terms = {
            4: values.T @ measure @ values,
            2: 2 * slopes.T @ measure @ slopes,
            0: curvatures.T @ measure @ curvatures,
        }
        if not cyclic:
            values, slopes = (self._evaluate(knots[[0, -1]], derivative) for derivative in range(2))
            outward = values.T @ diagonal(np.array([-1.0, 1.0])) @ slopes
            self.terms[3] = 2 * values.T @ values
            self.terms[2] += outward + outward.T
            self.terms[1] = 2 * slopes.T @ slopes
        self._pattern = SparsityPattern(sum(abs(term) for term in self.terms.values()))
        self._filled = self._pattern.fill(*self.terms.values())

    def read(self, points: Points, fitted: Axes | None = None) -> GivenPoints:
        wanted = "dates" if self._has_dates else "numbers"
        if points is None or isinstance(points, Mesh | Lattice):
            error = InputTypeError if points is None else InputError
            raise error(f"points must be {wanted}, since the prior is on a line")
        given = Coordinates.on_a_line("points", points)
        if given.are_dates != self._has_dates and given.array.size:
            raise InputTypeError(
                f"points must be {wanted}, as the prior's knots are. For dates, give Matern knots "
                "such as pandas.date_range(first, last, periods=50)"
            )
        return GivenPoints(given.array, given.labels, Axes(), extra=given.extra)

    def locate(self, points: Floats) -> tuple[Floats, Shape]:
        coordinates = np.atleast_1d(points)
        is_column = coordinates.shape[1:] == (1,)
        return coordinates.reshape(-1, 1), coordinates.shape[: 1 if is_column else None]

    def at(self, coordinates: Floats) -> sparse.csr_array:
        at = coordinates[:, 0]
        (start, end) = self._knots[[0, -1]]
        slack = 1e-6 * (end - start)
        if self._cyclic:
            at = start + (at - start) % (end - start)
        elif (outside := (at < start - slack) | (at > end + slack)).any():
            shown = date_of if self._has_dates else "{:g}".format
            raise InputError(
                f"points is {shown(at[outside][0])}{where(outside)}, outside the prior's knots, "
                f"which run from {shown(start)} to {shown(end)}"
            )
        return self._evaluate(at, 0)

    def _log_det(self, kappa: float, run: Run) -> float:
        return self._pattern.factor(self._filled @ self.coefficients(kappa), run).log_det

    def _evaluate(self, at: Floats, derivative: int) -> sparse.csr_array:
        """Three splines are alive on an interval: one falls, one rises, and they sum to 1."""
        interval = np.searchsorted(self._knots[1:-1], at, side="right")
        before, width, after = (self._widths[interval + shift] for shift in range(3))
        power = 2 - derivative
        factor = math.perm(2, derivative)
        falling = factor * (at - self._knots[interval + 1]) ** power / (width * (before + width))
        rising = factor * (at - self._knots[interval]) ** power / (width * (width + after))
        values = np.column_stack([falling, (derivative == 0) - falling - rising, rising])
        rows = np.repeat(np.arange(at.size), 3)
        columns = (interval[:, None] + np.arange(3)).ravel() % self.spacing.size
        return sparse.csr_array((values.ravel(), (rows, columns)), (at.size, self.spacing.size))
