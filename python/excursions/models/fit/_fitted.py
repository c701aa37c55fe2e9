"""A fitted model and its predictions."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import Floats, Shape
from ..._errors import InputError
from ..._run import Run
from ...fields.latent import LatentGaussian
from ...fields.mixture import Mixture
from ...marginals._kurtosis import FourMomentMarginals
from ...marginals._normal import GaussianMarginals
from ._check import ModelCheck
from ._covariates import Covariates, as_arguments
from ._effects import Effects
from ._layout import Layout
from ._model import Tilts
from ._points import Axes
from ._prior import Basis
from ._shapes import Departures
from ._spaces import Points

#: The shapes of the marginals take a solve for each point or each response, in each configuration.
#: Beyond so many, the data pin the hyperparameters down, and the mode's shapes serve for all.
_MOST_SOLVES = 25_000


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


@dataclass(frozen=True)
class Sites:
    """Where the linear predictor is ``rows @ latent + offset``."""

    rows: sparse.csr_array
    offset: Floats
    shape: Shape

    @classmethod
    def of(cls, basis: sparse.csr_array, columns: Floats, offset: Floats, shape: Shape) -> Sites:
        return cls(sparse.hstack([basis, sparse.csr_array(columns)], format="csr"), offset, shape)


@dataclass(frozen=True)
class Posterior:
    """The latent vector's Gaussian in each configuration, the mode's first, and what skews it."""

    mixture: Mixture
    link: str
    #: For the responses that are not missing: their rows and, unless they are Gaussian, their
    #: tilted laws in each configuration.
    rows: sparse.csr_array
    tilts: tuple[Tilts, ...]
    #: Whether each response is one trial.
    is_binary: bool
    #: The default of sets or, if it is iNIQC, of every question.
    method: str
    threads: int | None

    def at(self, sites: Sites) -> LatentGaussian:
        parts = self.mixture.project(sites.rows, sites.offset.reshape(sites.shape)).gaussians
        field = LatentGaussian(parts, weights=self.mixture.weights, link=self.link)
        if not self.tilts:
            return field._shaped([GaussianMarginals(part) for part in parts], self.method)
        run = Run(threads=self.threads)
        solves = len(parts) * min(self.rows.shape[0], sites.offset.size)
        departures = [
            Departures.of(part, sites.rows, self.rows, tilts, run)
            for part, tilts in zip(
                parts if solves <= _MOST_SOLVES else parts[:1], self.tilts, strict=False
            )
        ]
        marginals = [
            FourMomentMarginals(
                each.applied(*part._moments(run)), each.is_from_one & self.is_binary
            )
            for part, each in zip(parts, itertools.cycle(departures))
        ]
        return field._shaped(marginals, self.method)


class FittedModel:
    """What `fit` returns. It is immutable, picklable and safe to share between threads."""

    def __init__(
        self,
        posterior: Posterior,
        basis: Basis,
        effects: Effects,
        sites: Sites,
        layout: Layout,
        axes: Axes,
        hyperparameters: dict[str, Estimate],
        log_marginal_likelihood: float,
        check: ModelCheck,
        converged: bool,
    ) -> None:
        self._posterior = posterior
        self._basis = basis
        self._effects = effects
        self._sites = sites
        self._layout = layout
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
        """By name: the prior's, such as "range" and "sd", and any "noise_sd" or "shape"."""
        return dict(self._hyperparameters)

    @property
    def coefficients(self) -> dict[str, Estimate]:
        """By name: "intercept", and each covariate's coefficient on the predictor's scale."""
        if self._coefficients is None and (names := self._effects.names):
            no_field = sparse.csr_array((len(names), self._basis.size))
            sites = Sites.of(
                no_field, self._effects.unstandardise(), np.zeros(len(names)), (len(names),)
            )
            field = self._posterior.at(sites)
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
    ) -> LatentGaussian:
        """The posterior of the linear predictor: field, fixed effects and offset, but no noise.

        It leaves out the fit's `exposure`, and so gives a relative risk or a rate.

        Parameters
        ----------
        points : array_like, GeoSeries, GeoDataFrame, Mesh or Lattice, optional
            As in `fit`; the result has their shape. By default the points of the fit, those with a
            missing response too, with their covariates and offsets. Named columns are put in the
            order of the fit's, and GeoPandas points in its CRS.
        covariates : array_like, dict or DataFrame, optional
            At the new points, if the fit had any. A table goes by name, an array by position.
            A categorical one takes the fit's levels, in any form.
        offset : array_like, optional
            At new points it is 0 by default, which gives a rate for unit exposure.

        Returns
        -------
        LatentGaussian
            On the predictor's scale. Questions take the data's scale with ``link=True``.
        """
        if points is None:
            if covariates is not None:
                raise InputError("covariates needs the points that they belong to")
            rows = self._sites.rows
            shift = self._sites.offset
            shape = self._sites.shape
            shift = shift if offset is None else self._layout.numbers("offset", offset)
            return self._posterior.at(Sites(rows, shift, shape))
        given = self._basis.read(points, self._axes)
        coordinates, shape = self._basis.locate(given.array)
        if len(coordinates) == 0:
            raise InputError("points is empty")
        coding = self._effects.coding
        others = as_arguments(covariates, among=[term.name for term in coding.terms])
        layout = Layout.of(given, shape, [*others, ("offset", offset)])
        basis = self._basis.at(coordinates)
        columns = self._effects.matrix(coding.apply(covariates, layout))
        shift = layout.numbers("offset", 0 if offset is None else offset)
        return self._posterior.at(Sites.of(basis, columns, shift, shape))
