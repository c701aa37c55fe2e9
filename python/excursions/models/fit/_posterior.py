"""The posterior of a fit's latent vector, and its projections with their true marginals."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ... import _core
from ..._arrays import Ints
from ..._run import Run
from ...fields._engine import Noise
from ...fields._projected import projected_mixture
from ...fields._specification import projection
from ...fields.latent import LatentGaussian
from ...fields.mixture import Mixture
from ...marginals._kurtosis import FourMomentMarginals
from ...marginals._normal import GaussianMarginals
from ._cumulants import CumulantCorrections
from ._design import Design
from ._layout import LinearPredictor
from ._model import Approximation, Model, TiltedMoments

#: The cumulant corrections take a solve for each point or each response, in each configuration.
#: Beyond so many, the data pin the hyperparameters down, and the mode's corrections serve for all.
_MAX_SOLVES = 25_000
#: On a large raster, so many corrections are worked out in all, in at least so many configurations.
_MAX_SHAPES, _MIN_SHAPE_SETS = 300_000, 3


@dataclass(frozen=True)
class Posterior:
    """The latent vector's Gaussian in each configuration, the mode's first, and what skews it."""

    mixture: Mixture
    link: str
    #: For the responses that are not missing: their rows and, unless they are Gaussian, their
    #: tilted moments in each configuration.
    rows: sparse.csr_array
    tilted_moments: tuple[TiltedMoments, ...]
    #: Whether each response is one trial.
    is_binary: bool
    #: The default of sets or, if it is iNIQC, of every question.
    method: str
    #: Whether the hyperparameters are so sure that the mode's cumulant corrections serve for all.
    is_narrow: bool
    threads: int | None

    @classmethod
    def of(
        cls,
        model: Model,
        mixture: Mixture,
        approximations: list[Approximation],
        design: Design,
        threads: int | None,
    ) -> Posterior:
        family = model.family
        moments = tuple(each.tilted_moments for each in approximations if each.tilted_moments)
        # With Gaussian responses NI is exact, and QC as good unless the hyperparameters are vague.
        method = "iNIQC" if moments else "NI" if design.is_grid else "QC"
        is_binary, is_narrow = family.is_binary, design.is_axial
        return cls(mixture, family.link, model.rows, moments, is_binary, method, is_narrow, threads)

    def at(self, predictor: LinearPredictor, noise: Noise | None = None) -> LatentGaussian:
        """`noise` has a row of coefficients for each configuration."""
        offset = predictor.offset.reshape(predictor.layout.shape)
        matrix, shift, nodes = projection(predictor.rows, offset, self.mixture._nodes)
        nodes = nodes._replace(labels=predictor.layout.node_labels())
        parts = [
            part._project(
                matrix, shift, nodes, noise and noise._replace(coefficients=noise.coefficients[k])
            )
            for k, part in enumerate(self.mixture.gaussians)
        ]
        field = LatentGaussian(parts, weights=self.mixture.weights, link=self.link)
        if not self.tilted_moments:
            return field._shaped([GaussianMarginals(part) for part in parts], self.method)
        run = Run(threads=self.threads)
        mixture = projected_mixture(field.gaussians, field.weights)
        if mixture and (core := mixture.core(run)):
            mixture.set_shapes(*self._shapes(core, len(shift), run))
            return field._shaped_by(mixture)
        kept = np.flatnonzero(nodes.present)
        # A masked point is never asked about, and borrows the marginal of one that is.
        stand_in = (np.cumsum(nodes.present) - 1).clip(0)
        targets = predictor.rows[kept]
        in_each = self._corrects_each(min(self.rows.shape[0], len(kept)))
        corrections = [
            CumulantCorrections.of(
                part._root(), targets, part._moments(run)[1][kept], self.rows, tilted_moments, run
            )[stand_in]
            for part, tilted_moments in zip(
                parts if in_each else parts[:1], self.tilted_moments, strict=False
            )
        ]
        marginals = [
            FourMomentMarginals(
                each.applied(*(moment[kept[stand_in]] for moment in part._moments(run))),
                each.is_from_one_response & self.is_binary,
            )
            for part, each in zip(parts, itertools.cycle(corrections))
        ]
        return field._shaped(marginals, self.method)

    def _corrects_each(self, solves: int) -> bool:
        """Whether each configuration gets its own corrections, which take so many solves."""
        return not self.is_narrow and len(self.mixture.weights) * solves <= _MAX_SOLVES

    def _shapes(
        self, core: _core.ProjectedMixture, nodes: int, run: Run
    ) -> tuple[list[FourMomentMarginals], Ints]:
        """Standardised marginals in a few configurations, and which of those each one takes."""
        weights, chosen = self.mixture.weights, np.zeros(1, dtype=np.int64)
        spreads = np.array([np.log(own.variance).mean() for own in self.tilted_moments])
        if self._corrects_each(self.rows.shape[0]):
            # They stand for equal shares of the weight, by the spread of the responses' predictors.
            count = max(_MAX_SHAPES // nodes, _MIN_SHAPE_SETS)
            order = np.argsort(spreads)
            shares = (np.arange(count) + 0.5) / count
            chosen = np.unique(order[np.searchsorted(np.cumsum(weights[order])[:-1], shares)])
        shapes = []
        for k in chosen.tolist():
            each = CumulantCorrections.of_projected(core, k, self.rows, self.tilted_moments[k], run)
            cumulants = each.applied(np.zeros(nodes), np.ones(nodes))
            is_logistic = each.is_from_one_response & self.is_binary
            shapes.append(FourMomentMarginals(cumulants, is_logistic, run.threads))
        return shapes, np.abs(spreads[:, None] - spreads[chosen]).argmin(axis=1)
