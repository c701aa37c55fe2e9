"""A fitted model and its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import Bools, flag
from ..._errors import InputError, InputTypeError, warn
from ..._html import Table, card
from ..._run import Run
from ...domains._labelling import tables
from ...fields._engine import Noise
from ...fields.latent import LatentGaussian
from ...fields.mixture import Mixture
from ._check import ModelCheck
from ._cholesky import diagonal
from ._coarseness import N_POINTS, Coarseness
from ._covariates import Covariates, as_arguments
from ._fixed_effects import FixedEffects
from ._growth import Growth
from ._layout import Layout, LinearPredictor
from ._points import Axes, GivenPoints
from ._posterior import Posterior
from ._prior import Basis, Prior, Values
from ._raster_covariates import from_raster, from_rasters, has_xarray
from ._spaces import Points
from ._sums import SumBasis


@dataclass(frozen=True, repr=False)
class Estimate:
    """A posterior `mean` and `sd`, and the 95 % interval from `lower` to `upper`."""

    mean: float
    sd: float
    lower: float
    upper: float

    def __repr__(self) -> str:
        if self.sd == 0:
            return f"{self.mean:.4g} (fixed)"
        return f"{self.mean:.4g} (sd {self.sd:.2g}; 95 % in {self.lower:.4g} to {self.upper:.4g})"


class FittedModel:
    """What `fit` returns. It is immutable, picklable and safe to share between threads."""

    def __init__(
        self,
        posterior: Posterior,
        basis: Basis,
        configurations: Sequence[Values],
        effects: FixedEffects,
        predictor: LinearPredictor,
        axes: Axes,
        hyperparameters: dict[str, Estimate],
        log_marginal_likelihood: float,
        check: ModelCheck,
        converged: bool,
        growth: tuple[Prior, Growth] | None,
    ) -> None:
        #: For a prior that may need more weights in a prediction.
        self._growth = growth
        self._posterior = posterior
        self._basis = basis
        self._configurations = configurations
        self._effects = effects
        self._predictor = predictor
        self._axes = axes
        self._hyperparameters = hyperparameters
        self._coefficients: dict[str, Estimate] | None = None
        self._log_marginal_likelihood = log_marginal_likelihood
        self._check = check
        self._converged = converged

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={x.mean:.3g}" for name, x in self._hyperparameters.items())
        state = "" if self._converged else ", not converged"
        return f"FittedModel({self._posterior.rows.shape[0]} responses, {estimates}{state})"

    def _repr_html_(self) -> str:
        estimates = {"Hyperparameter": self.hyperparameters, "Coefficient": self.coefficients}
        facts = {
            "responses": self._posterior.rows.shape[0],
            "link": self._posterior.link,
            "log_marginal_likelihood": self._log_marginal_likelihood,
            "check": self._check._verdict(),
            "converged": self._converged,
        }
        tables = [
            Table(
                (what, "mean", "sd", "2.5 %", "97.5 %"),
                [(name, *astuple(estimate)) for name, estimate in named.items()],
            )
            for what, named in estimates.items()
        ]
        return card("FittedModel", [*tables, Table((), list(facts.items()))])

    @property
    def converged(self) -> bool:
        """Whether the fit's searches and iterations ended well. If not, it has warned."""
        return self._converged

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of the responses under the model and its priors."""
        return self._log_marginal_likelihood

    @property
    def hyperparameters(self) -> dict[str, Estimate]:
        """By name: the prior's, such as "sd" or "field.range", and the family's."""
        return dict(self._hyperparameters)

    @property
    def coefficients(self) -> dict[str, Estimate]:
        """By name: "intercept", and each covariate's coefficient on the predictor's scale."""
        if self._coefficients is None and (names := self._effects.names):
            no_field = sparse.csr_array((len(names), self._basis.size))
            columns = self._effects.unstandardise()
            offset, layout = np.zeros(len(names)), Layout((len(names),))
            field = self._posterior.at(LinearPredictor.of(no_field, columns, offset, layout))
            table = np.array([field.mean, np.sqrt(field.variance), *field.quantile([0.025, 0.975])])
            self._coefficients = {
                name: Estimate(*row) for name, row in zip(names, table.T.tolist(), strict=True)
            }
        return dict(self._coefficients or {})

    def check(self) -> ModelCheck:
        """How well each response is predicted by all the others. It needs no refitting.

        A joint statement rests on the model's far tails. If the responses have heavier ones, the
        check fails, `fit` has warned, and sets and bands hold less often than they say.
        """
        return self._check

    def predict(
        self,
        points: Points | None = None,
        *,
        covariates: Covariates = None,
        offset: ArrayLike | None = None,
        noise: bool = False,
        effects: Sequence[str] | None = None,
        intercept: bool = True,
    ) -> LatentGaussian:
        """The posterior of the linear predictor: the field, the fixed effects and the offset.

        It leaves out the fit's `exposure`, and so gives a relative risk or a rate.

        Parameters
        ----------
        points : array_like, GeoSeries, GeoDataFrame, xarray, Mesh or Lattice, optional
            As in `fit`; the result has their shape, labels and CRS. By default the points of the
            fit, those with a missing response too, with their covariates and offsets. Named columns
            are put in the order of the fit's, and points with a CRS in its CRS. A raster stands for
            its cells, and those that lie outside the prior's mesh are masked, with a warning.
            For several effects, a table or an xarray with the columns that they name. A new level
            or time gets its prior uncertainty.
        covariates : array_like, dict, DataFrame or xarray, optional
            At the new points, if the fit had any. By default the variables, bands or columns of
            `points`. A table goes by name, an array by position. A categorical one takes the fit's
            levels, in any form. NaN or nodata in an xarray masks a node.
        offset : array_like, optional
            At new points it is 0 by default, which gives a rate for unit exposure.
        noise : bool
            Whether to add the noise of Gaussian or lognormal responses, independently at each
            point, for statements about new measurements.
        effects : list of str, optional
            The effects to include, if the fit had a dict of them. By default all.
        intercept : bool
            False leaves out the intercept, the covariates and the fit's offset.

        Returns
        -------
        LatentGaussian
            On the predictor's scale. Questions take the data's scale with ``link=True``.

        Warns
        -----
        ExcursionsWarning
            If so much of the variance lies between the nodes of a `Matern` prior's mesh that a
            finer one would give much larger sets.
        """
        if not isinstance(noise, bool | np.bool_):
            raise InputTypeError(f"noise must be a bool, not {noise!r}")
        if noise and "noise_sd" not in self._hyperparameters:
            raise InputError(
                "noise=True is for the gaussian family and the lognormal: other responses are not "
                "the predictor plus noise. Draw the predictor with sample(), and new responses "
                "given each draw"
            )
        points, is_whole = tables.collected(points), flag("intercept", intercept)
        model, are_used = self._covering(points, [effects] if isinstance(effects, str) else effects)
        predictor = model._predictor_for(points, covariates, offset, is_whole)
        if not (is_whole and are_used.all()):
            predictor = replace(predictor, rows=model._part_of(predictor.rows, are_used, is_whole))
        field = model._posterior.at(predictor, model._noise(predictor, bool(noise)))
        model._judge_mesh(field, predictor, bool(noise))
        return field

    def _covering(self, points: Any, effects: Sequence[str] | None) -> tuple[FittedModel, Bools]:
        """A copy that covers the points and reads only these effects, and their weights."""
        if effects is not None and not isinstance(self._basis, SumBasis):
            raise InputError("effects is for a fit whose prior is a dict of effects")
        if self._growth is None:
            return self, np.ones(self._basis.size, dtype=bool)
        (fitted, grow), model = self._growth, copy(self)
        prior = chosen = fitted._only(effects)
        if points is not None and (prior := chosen._covering(points)) is not chosen:
            gaussians, rows = grow(prior._only(None), Run(threads=self._posterior.threads))
            mixture = Mixture(gaussians, self._posterior.mixture.weights)
            model._posterior = replace(self._posterior, mixture=mixture, rows=rows)
        model._basis = prior._basis
        return model, prior._are_used()

    def _part_of(
        self, rows: sparse.csr_array, are_used: Bools, has_fixed: bool
    ) -> sparse.csr_array:
        kept = diagonal(np.r_[are_used, np.full(len(self._effects.names), has_fixed)].astype(float))
        if not has_fixed and (constant := self._effects.constant) is not None:
            at = np.arange(constant.size), np.full(constant.size, constant.size)
            kept = kept - sparse.csr_array((constant, at), kept.shape)  # The weights hold it.
        if not (part := sparse.csr_array(rows @ kept)).nnz:
            raise InputError("effects is empty and intercept is False, so nothing is left")
        return part.sorted_indices()

    def _judge_mesh(self, field: LatentGaussian, predictor: LinearPredictor, noise: bool) -> None:
        """Warn of a coarse mesh or, for a field on its nodes, leave that to the polygons."""
        latent, values = self._posterior.mixture.gaussians[0], self._configurations[0]
        variance = values["noise_sd"] ** 2 if noise else 0.0
        present = np.flatnonzero(~np.isnan(predictor.offset))
        chosen = np.random.default_rng(0).choice(present, min(N_POINTS, len(present)), False)
        rows = predictor.rows[chosen]
        if found := Coarseness.of(self._basis, rows, latent, values, variance):
            if found.is_notable:
                warn(
                    f"the mesh is coarse, so sets are smaller and bands wider than need be: {found}"
                )
        else:
            weights, fixed = rows[:, : self._basis.size], rows[:, self._basis.size :]
            rows = sparse.hstack([self._basis.at_centres(weights), fixed], format="csr")
            # The median would be that of the mesh's margin, where the variance is large anyway.
            found = Coarseness.of(self._basis, rows, latent, values, variance, np.mean)
            if found and found.is_notable:
                field._polygon_caveat = (
                    "field is on the nodes of a coarse mesh, so its polygons hold less often than "
                    f"they say. Predict on a finer grid, or refine the mesh: {found}"
                )

    def _noise(self, predictor: LinearPredictor, of_responses: bool) -> Noise | None:
        """What varies independently at each point, in each configuration."""
        between = self._basis.between_nodes(predictor.rows[:, : self._basis.size])
        parts = [] if between is None else [between.low_rank(self._configurations)]
        if of_responses:
            variances = np.array([[values["noise_sd"] ** 2] for values in self._configurations])
            parts.append((np.ones((len(predictor.offset), 1)), variances))
        return Noise.new(*map(np.hstack, zip(*parts, strict=True))) if parts else None

    def _predictor_for(
        self, points: Any, covariates: Any, offset: Any, has_fixed: bool
    ) -> LinearPredictor:
        if points is None:
            if covariates is not None:
                raise InputError("covariates needs the points that they belong to")
            if offset is None and has_fixed:
                return self._predictor
            shift = self._predictor.layout.numbers("offset", 0 if offset is None else offset)
            return replace(self._predictor, offset=shift)
        given, covariates = self._basis.read(points, self._axes), tables.collected(covariates)
        if not has_fixed:
            return self._predictor_at(given, None, offset, has_fixed=False)
        if given.columns is not None and covariates is None:
            names = [term.name for term in self._effects.coding.terms]
            covariates = {name: given.columns.column(name) for name in names} or None
        is_table = given.raster is not None or tables.Table.of(points) is not None
        has_own = is_table and covariates is None and bool(self._effects.coding.terms)
        return self._predictor_at(given, points if has_own else covariates, offset)

    def _predictor_at(
        self, given: GivenPoints, covariates: Any, offset: Any, *, has_fixed: bool = True
    ) -> LinearPredictor:
        coordinates, shape = self._basis.locate(given.array)
        if len(coordinates) == 0:
            raise InputError("points is empty")
        coding, has_data = self._effects.coding, given.has_data()
        may_mask = has_data is not None or has_xarray(covariates, offset)
        covariates = from_rasters(covariates, given)
        offset = from_raster(0 if offset is None else offset, given)
        others = as_arguments(covariates, among=[term.name for term in coding.terms])
        layout = Layout.of(given, shape, [*others, ("offset", offset)])
        columns = sparse.csr_array((layout.size, len(self._effects.names)))
        if has_fixed:
            columns = self._effects.matrix(coding.apply(covariates, layout, nan=may_mask))
        shift = layout.numbers("offset", offset, nan=may_mask)
        present = ~np.isnan(columns.sum(axis=1)) & ~np.isnan(shift)
        if not present.any():
            raise InputError(
                "covariates or offset have no data at any of the points; check that they cover the "
                "same place, and that each has its CRS"
            )
        if has_data is None:
            basis = self._basis.at(coordinates[present])
        else:
            present &= has_data
            basis, is_covered = self._basis.at_cells(coordinates.compress(present, axis=0))
            _check_covered(is_covered)
            present[present] = is_covered
            basis = _rows(basis, is_covered)
        return LinearPredictor.of(
            _spread(basis, present),
            _spread(_rows(columns, present), present),
            np.where(present, shift, np.nan),
            layout,
        )


def _rows(matrix: sparse.csr_array, is_kept: Bools) -> sparse.csr_array:
    return matrix if is_kept.all() else matrix[np.flatnonzero(is_kept)]


def _spread(rows: sparse.csr_array, present: Bools) -> sparse.csr_array:
    """With an empty row for each point that is not present."""
    starts = rows.indptr[np.r_[0, present.cumsum()]]
    return sparse.csr_array((rows.data, rows.indices, starts), (len(present), rows.shape[1]))


def _check_covered(is_covered: Bools) -> None:
    if not is_covered.any():
        raise InputError(
            "points has no cell with data inside the prior's geometry; check that both cover the "
            "same place, and that each has its CRS"
        )
    if not is_covered.all():
        warn(
            f"{np.count_nonzero(~is_covered)} of the {len(is_covered)} cells with data lie outside "
            "the prior's geometry, and are masked. To predict there, fit on mesh_around(raster)"
        )
