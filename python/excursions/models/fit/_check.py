"""Leave-one-out checks of a fitted model, without refitting.

Taking a response's site approximation out of a configuration's Gaussian leaves the cavity
distribution, which is the law of its predictor given the other responses. That is exact for
Gaussian responses, and otherwise as good as the Gaussian's fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betainc, ndtr, ndtri, softmax

from ..._arrays import Bools, Floats, frozen
from ..._html import Table, card
from ..._run import Run
from ._design import Design
from ._families import MIN_TAIL_PROBABILITY, NonGaussianFamily
from ._model import Configuration, Model
from ._propagation import MIN_CAVITY_SHARE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: An outlier has less than this probability in its two tails: 3.29 sds.
_OUTLIER_PROBABILITY = 1e-3
#: The tails are judged from this probability outwards.
_TAIL_PROBABILITY = 0.01
#: They are too heavy if they hold this many times their share of the responses, in a count whose
#: probability is under `_SIGNIFICANCE`. Tried at each response, that fails 1 true model in 100.
_EXCESS_RATIO, _SIGNIFICANCE = 2.0, 1e-3
#: Over so many configurations times responses the mode alone is used: their spread hardly matters.
_MAX_PREDICTIONS = 20_000
_N_WORST = 3  # the responses that a warning names


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelCheck:
    """How well the model predicts each response from all the others. See `FittedModel.check`.

    The arrays have the shape of the fit's points.

    Attributes
    ----------
    pit : ndarray
        The predicted probability of a response below the one seen, or NaN where that is missing.
        It is uniform if the model is right. For a count, a fixed pseudo-random share of the
        probability of a tie is added, which keeps it so.
    outliers : ndarray of bool
        The responses that lie in a tail of probability under 0.0005, or 3.29 sds out.
    passed : bool
        False if the tails are clearly heavier than the model's. Then `fit` has warned.
    """

    pit: Floats
    outliers: Bools
    passed: bool
    _finding: str
    #: The flat positions of the responses that are furthest out, the worst first.
    _worst: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        frozen(self.pit)
        frozen(self.outliers)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        return f"ModelCheck({self._verdict()})"

    def _repr_html_(self) -> str:
        facts = {"verdict": self._verdict(), "outliers": int(self.outliers.sum())}
        return card("ModelCheck", [Table((), list(facts.items()))])

    def _verdict(self) -> str:
        return f"{'passed' if self.passed else 'failed'}: {self._finding}"

    def plot(self, **options: Any) -> Axes:
        """The residuals against a normal sample's; see `excursions.plot.model_check`."""
        from ... import plot

        return plot.model_check(self, **options)


def leave_one_out(
    model: Model, configurations: Sequence[Configuration], design: Design, seen: Bools, run: Run
) -> ModelCheck:
    """`seen` marks the points that have a response."""
    size, weights = len(model.family.y), design.weights
    takes_all = not design.is_axial and len(weights) * size <= _MAX_PREDICTIONS
    chosen = list(range(len(weights) if takes_all else 1))
    parts = [_predict(model, configurations[index], run) for index in chosen]
    below, at_most, log_densities = np.array(parts).swapaxes(0, 1)
    # Without the response, the configurations that predict it well have less weight.
    shares = softmax(np.log(weights[chosen])[:, None] - log_densities, axis=0)
    below, at_most = (np.sum(shares * p, axis=0).clip(0, 1) for p in (below, at_most))

    tails = np.clip(2 * np.minimum(at_most, 1 - below), MIN_TAIL_PROBABILITY, 1)
    pit, outliers = np.full(seen.shape, np.nan), np.zeros(seen.shape, dtype=bool)
    pit[seen] = below + np.random.default_rng(0).random(size) * (at_most - below)
    outliers[seen] = tails < _OUTLIER_PROBABILITY
    worst = np.flatnonzero(seen)[np.argsort(tails, kind="stable")[:_N_WORST]]
    passed, finding = _berk_jones_test(tails)
    return ModelCheck(
        pit=pit, outliers=outliers, passed=passed, _finding=finding, _worst=tuple(worst.tolist())
    )


def _berk_jones_test(tails: Floats) -> tuple[bool, str]:
    """By the least likely count of responses beyond a limit (Berk and Jones 1979)."""
    size = len(tails)
    limits, counts = np.sort(tails), np.arange(1, size + 1)
    is_excess = (limits < _TAIL_PROBABILITY) & (counts > _EXCESS_RATIO * size * limits)
    chances = np.where(is_excess, betainc(counts, size - counts + 1, limits), 1.0)
    passed = bool(chances.min() > _SIGNIFICANCE)
    limit = _OUTLIER_PROBABILITY if passed else limits[chances.argmin()]
    count = int(np.sum(tails <= limit))
    return passed, (
        f"{count} of {size} responses {'lies' if count == 1 else 'lie'} "
        f"{-ndtri(limit / 2):.1f} sd or more from what the others predict, "
        f"where {size * limit:.2g} are expected"
    )


def _variances(model: Model, found: Configuration, run: Run) -> Floats:
    """Of the responses' smooth predictors."""
    if moments := found.approximation.tilted_moments:
        return moments.variance
    if run.memory_limit is None:
        return found.gaussian.project(model.rows)._moments(run)[1]
    # The field would keep its factor.
    factor = model.given(found.values, run).factor(found.approximation.sites)
    return factor.covariances(model.gram, model.rows).variances


def _predict(model: Model, found: Configuration, run: Run) -> tuple[Floats, Floats, Floats]:
    """Given the other responses: P(Y < y), P(Y <= y), and the log density but for a constant."""
    family, sites = model.family, found.approximation.sites
    variances, dispersion = _variances(model, found, run), model.scatter(found.values)[0]
    cavity_share = np.maximum(1 - sites.curvature * variances, MIN_CAVITY_SHARE)
    sd = np.sqrt(variances / cavity_share)
    mean = sites.at - sd**2 * sites.slope
    log_density = (
        found.approximation.log_normalisers + (np.log(cavity_share) - (sites.slope * sd) ** 2) / 2
    )
    log_density += family.log_constants(dispersion)
    if not isinstance(family, NonGaussianFamily):
        # The residual over its sd, in a form that keeps its digits when the noise is small.
        at_most = ndtr(sites.slope * dispersion / np.sqrt(cavity_share))
        return at_most, at_most, log_density
    own_sd = np.hypot(sd, np.sqrt(found.approximation.between))
    return *family.predictive_cdfs(dispersion, mean, own_sd), log_density
