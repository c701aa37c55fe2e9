"""A fit's posterior for more levels or times than it has seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy import sparse

from ..._arrays import Floats
from ..._run import Run
from ...fields.gaussian import Gaussian
from ._model import Approximation, Model
from ._observations import Observations
from ._prior import Prior, Values


@dataclass(frozen=True)
class Growth:
    """New weights change neither the responses' sites nor the posterior of the hyperparameters."""

    data: Observations
    effects_mean: Floats
    effects_root: sparse.csr_array
    configurations: Sequence[tuple[Values, Approximation]]

    def __call__(self, prior: Prior, run: Run) -> tuple[list[Gaussian], sparse.csr_array]:
        """The Gaussians of the weights of `prior`, and the rows of the responses."""
        data, gaussians = self.data, []
        blocks = [prior._basis.at(data.coordinates), data.effects.matrix(data.columns)]
        rows = sparse.hstack(blocks, format="csr")
        fixed = self.effects_mean, self.effects_root, data.effects
        model = Model(data.likelihood, rows, data.offset, prior, *fixed, run)
        start = model.prior_mean
        for values, found in self.configurations:
            given, sites = (
                model.given(values, run),
                found.sites.smoothed(0.0, model.predictor(start)),
            )
            factor = given.factor(sites)
            grown = replace(found, mean=start + factor.solve(given.gradient(start, sites.slope)))
            gaussians.append(model.configuration(values, grown, factor, run).gaussian)
        return gaussians, rows
