"""The Matérn prior."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import Floats
from ..._errors import InputError, InputTypeError
from ..._run import Run
from ...domains import Lattice, Mesh
from ._hyperpriors import Distribution, Hyperparameter, Hyperprior, PCPrior, checked_hyperprior
from ._meshing import diameter
from ._points import degrees_of
from ._prior import Prior, Values
from ._spaces import Space, Splines, Triangles

#: With a range of so many spacings, the field can follow the shortest waves that it resolves.
_ROUGH_RANGE_SPACINGS = 8


class Matern(Prior):
    """A Matérn field with priors for its range and standard deviation, for `fit`.

    The field solves ``(kappa² - Δ) tau x = white noise``: its smoothness is 1 on a surface and
    3/2 on a line. Each hyperparameter is a number, which fixes it; a frozen `scipy.stats`
    distribution, which is its prior; or, for `range` and `sd`, a pair ``(value, probability)``
    that sets a penalised-complexity prior.

    Parameters
    ----------
    geometry : Mesh, Lattice or array_like
        The triangles of a piecewise linear field, or the increasing knots of quadratic B-splines
        on a line, which may be dates; distances are then in days. The variance grows towards the
        edge of a mesh or lattice, so let it reach beyond the data, as `mesh_around` does. Knots
        need only cover the data.
    cyclic : bool
        On a line, whether the last knot is the first again.
    range : float, (float, float) or distribution, optional
        The distance at which the correlation has fallen to about 0.14. A pair means
        P(range < value) = probability. By default, a twentieth of the data's diameter and 0.05.
    sd : float, (float, float) or distribution, optional
        The field's standard deviation. A pair means P(sd > value) = probability. By default it is
        exponential, with the spread of Gaussian responses as its mean, or 1 for other families.
    kappa, tau : float or distribution, optional
        The equation's own parameters, in place of `range` and `sd` respectively.
    between_nodes : bool
        A Matérn field varies inside the triangles, and linear interpolation loses that variance.
        By default the fit and its predictions add it back, independently at each point. False
        gives the field that is linear in each triangle, as in R-INLA, whose sets on a fine grid
        hold less often than they say. It has no effect on a line, where splines lose far less.

    See Also
    --------
    fit : Fits a model with this prior.
    mesh_around : A mesh for scattered points.

    Examples
    --------
    >>> import numpy as np
    >>> import excursions as ex
    >>> ex.Matern(np.linspace(0, 365, 25), cyclic=True, range=(30, 0.05))
    Matern(24 basis functions on a line)
    """

    _basis: Space

    def __init__(
        self,
        geometry: Mesh | Lattice | ArrayLike,
        *,
        cyclic: bool = False,
        range: Hyperprior = None,
        sd: Hyperprior = None,
        kappa: Hyperprior = None,
        tau: Hyperprior = None,
        between_nodes: bool = True,
    ) -> None:
        if not isinstance(between_nodes, bool | np.bool_):
            raise InputTypeError(f"between_nodes must be a bool, not {between_nodes!r}")
        if range is not None and kappa is not None:
            raise InputError("give range or kappa, not both: each sets the other")
        if sd is not None and tau is not None:
            raise InputError("give sd or tau, not both: each sets the other")
        if not isinstance(geometry, Mesh | Lattice):
            self._basis = Splines(geometry, cyclic=bool(cyclic))
        elif cyclic:
            raise InputError("cyclic is for knots on a line, not for a Mesh or a Lattice")
        else:
            self._basis = Triangles(geometry, between_nodes=bool(between_nodes))
        self._degrees = degrees_of(geometry) if isinstance(geometry, Mesh | Lattice) else None
        self._range = checked_hyperprior("range", range, power=-self._basis.dimension / 2)
        self._sd = checked_hyperprior("sd", sd, power=1)
        self._kappa = checked_hyperprior("kappa", kappa, power=None)
        self._tau = checked_hyperprior("tau", tau, power=None)

    def __repr__(self) -> str:
        domain = "a line" if self._basis.dimension == 1 else "triangles"
        return f"Matern({self._basis.size} basis functions on {domain})"

    def precision(self) -> sparse.csc_array:
        """The sparse precision of the field's weights, if `range` and `sd` are numbers.

        On a mesh or a lattice, it has a row for each vertex, as `Mesh.basis` has a column. It is
        that of the field at the vertices, and has nothing for the variance between them.

        Examples
        --------
        >>> import numpy as np, excursions as ex
        >>> lattice = ex.Lattice(*[np.linspace(0, 10, 101)] * 2)
        >>> Q = ex.Matern(lattice, range=2.0, sd=3.0).precision()
        >>> round(ex.Gaussian(0, precision=Q).variance[5100] ** 0.5)
        3
        """
        given = {"range": self._range, "kappa": self._kappa, "sd": self._sd, "tau": self._tau}
        values = {name: value for name, value in given.items() if isinstance(value, float)}
        if len(values) < 2:
            raise InputError(
                "precision() needs numbers for range and sd, as in Matern(mesh, range=10, sd=1); "
                "to estimate them, use fit"
            )
        kappa, tau = self._basis.kappa_and_tau(values)
        matrix = tau**2 * sum(kappa**power * term for power, term in self._basis.terms.items())
        return self._basis.on_all_vertices(matrix, self._basis.kappa_and_sd(values)[1])

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        space = self._basis
        extent = diameter(coordinates) or 20 * float(np.median(space.spacing))
        given: dict[str, tuple[float | Distribution, float]] = {}
        kappa = space.kappa_times_range() / (extent / 4)
        if self._kappa is None:
            default = PCPrior.from_tail(-space.dimension / 2, extent / 20, 0.05)
            given["range"] = self._range or default, extent / 4
            if isinstance(self._range, float):
                kappa = space.kappa_times_range() / self._range
        else:
            given["kappa"] = self._kappa, kappa
        if self._tau is None:
            given["sd"] = self._sd or PCPrior(1, spread), 0.7 * spread
        else:
            given["tau"] = self._tau, space.sd(kappa) / (0.7 * spread)
        short = _ROUGH_RANGE_SPACINGS * float(np.median(space.spacing))
        rough = {"range": short, "kappa": space.kappa_times_range() / short}
        return {
            name: Hyperparameter.unless_fixed(
                name,
                prior,
                guess,
                is_scanned=name in rough,
                rough_guess=rough.get(name),
                is_smooth=space.dimension == 1,
            )
            for name, (prior, guess) in given.items()
        }

    def _terms(self) -> Sequence[sparse.csr_array]:
        return list(self._basis.terms.values())

    def _coefficients(self, values: Values) -> Floats:
        kappa, tau = self._basis.kappa_and_tau(values)
        return tau**2 * self._basis.coefficients(kappa)

    def _log_det(self, values: Values, run: Run) -> float:
        kappa, tau = self._basis.kappa_and_tau(values)
        return self._basis.log_det(kappa, run) + 2 * self._basis.size * math.log(tau)

    def _caveat(self, values: Values, basis: sparse.csr_array) -> str | None:
        spacing = float(np.median(basis @ self._basis.spacing))
        reach = self._basis.kappa_times_range() / self._basis.kappa_and_tau(values)[0]
        if reach >= 1.5 * spacing:
            return None
        return (
            f"the field's range, {reach:.3g}, is too short for a geometry whose nodes are "
            f"{spacing:.3g} apart; use a finer one"
        )
