"""What a likelihood gives to `fit`, as a function of the linear predictor. It is log-concave."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ...._arrays import Bools, Floats, Ints, where
from ...._errors import InputError
from ...._run import Run
from .._hyperpriors import Hyperparameter, Hyperprior, PCPrior, checked_hyperprior

#: A family's hyperparameter. An sd of noise may be one for each response.
Dispersion = Floats | float
_Family = TypeVar("_Family", bound="Family")

#: The least tail probability that is resolved.
MIN_TAIL_PROBABILITY = 1e-15
_HERMITE_NODES = 24
_SHAPE_GUESS, _SHAPE_WITH_LITTLE_NOISE = 4.0, 100.0


@dataclass(frozen=True)
class Family(ABC):
    """Responses under one likelihood. `dispersion` is its hyperparameter, if it has one.

    The last axis of a `predictor` is the responses.
    """

    y: Floats
    trials: Floats
    #: Which responses are only known to be under their `y`.
    censored: Bools

    link: ClassVar[str]
    #: The name of its hyperparameter, which is also an argument of `fit`.
    dispersion_name: ClassVar[str | None] = None
    #: Whether that is the sd of Gaussian noise on the predictor.
    has_noise: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False
    takes_censored: ClassVar[bool] = False

    @classmethod
    def of(cls, y: Floats, trials: Floats, censored: Bools) -> Family:
        """For responses that have passed `check`."""
        return cls(y, trials, censored)

    @classmethod
    def takes(cls, argument: str) -> bool:
        """Whether this argument of `fit` is the family's own."""
        own = {"trials": cls.takes_trials, "censored": cls.takes_censored}
        return own.get(argument, argument == cls.dispersion_name)

    def __getitem__(self: _Family, chosen: Ints) -> _Family:
        return replace(
            self, y=self.y[chosen], trials=self.trials[chosen], censored=self.censored[chosen]
        )

    @property
    def is_binary(self) -> bool:
        """Whether each response is one trial."""
        return self.takes_trials and bool(self.trials.max() <= 1)

    def hyperparameters(
        self, given: Mapping[str, Hyperprior], spread: float
    ) -> dict[str, float | Hyperparameter]:
        """Its hyperparameter, if it has one, from the arguments of `fit`."""
        return {}

    def scales(
        self, offset: Floats, columns: sparse.csr_array, baseline: float, run: Run
    ) -> tuple[float, float]:
        """The predictor's spread about the fixed effects, and a vague sd for those."""
        return 1.0, 10.0

    def information(self) -> float:
        """The precision that the responses give the intercept, if they alone decide it; or 0."""
        return 0.0

    def check(self) -> None:  # noqa: B027
        """Raise for a response that is impossible. NaN, a missing response, passes."""

    @abstractmethod
    def baseline(self, offset: Floats) -> float:
        """Roughly the intercept of a model with no other effects."""

    @abstractmethod
    def log_constant(self, dispersion: Dispersion) -> float:
        """What the log likelihood of all responses has that does not depend on the predictor."""

    def log_constants(self, dispersion: Dispersion) -> Floats | float:
        """The same for each response, but for a term that does not depend on the dispersion."""
        return self.log_constant(dispersion) / len(self.y)

    def widths(self, dispersion: Dispersion) -> Floats | float:
        """The distance in the predictor over which each log likelihood leaves a parabola."""
        return 1.0

    @abstractmethod
    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """The rest of each response's log likelihood, and its slope."""

    @abstractmethod
    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        """Minus the second derivative of that."""


class NonGaussianFamily(Family):
    """A family whose log likelihood is not quadratic."""

    @abstractmethod
    def predictive_cdfs(
        self, dispersion: Dispersion, mean: Floats, sd: Floats
    ) -> tuple[Floats, Floats]:
        """P(Y < y) and P(Y <= y), if each predictor is normal with this `mean` and `sd`."""


class ThresholdFamily(NonGaussianFamily):
    """One whose predictive probabilities come from its `cdf`, by quadrature."""

    @abstractmethod
    def cdf(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        """P(Y <= y). As the predictor rises it falls from 1 to 0, as P(threshold > predictor)."""

    @abstractmethod
    def threshold(self, p: Floats, dispersion: Dispersion) -> Floats:
        """The predictor at which that is p."""

    def largest_response(self) -> Floats | float:
        """The largest response that is possible."""
        return math.inf

    def just_below(self) -> ThresholdFamily:
        """The responses that turn P(Y <= y) into P(Y < y)."""
        return replace(self, y=self.y - 1)

    def predictive_cdfs(
        self, dispersion: Dispersion, mean: Floats, sd: Floats
    ) -> tuple[Floats, Floats]:
        at_most, lower = self._mean_cdf(dispersion, mean, sd), self.just_below()
        return at_most if lower is self else lower._mean_cdf(dispersion, mean, sd), at_most

    def _mean_cdf(self, dispersion: Dispersion, mean: Floats, sd: Floats) -> Floats:
        """P(threshold > predictor), by quadrature over the one of the two that varies less."""
        z, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_NODES)
        is_resolved = np.abs(z) < -ndtri(MIN_TAIL_PROBABILITY)
        z, weights = z[is_resolved, None], weights[is_resolved] / weights[is_resolved].sum()
        result = (self.y >= self.largest_response()).astype(np.float64)
        at = np.flatnonzero((self.y >= 0) & (self.y < self.largest_response()))
        with np.errstate(over="ignore", divide="ignore"):
            high, low = self[at].threshold(ndtr([[-1.0], [1.0]]), dispersion)
            narrow, wide = at[2 * sd[at] < high - low], at[2 * sd[at] >= high - low]
            result[narrow] = weights @ self[narrow].cdf(mean[narrow] + z * sd[narrow], dispersion)
            thresholds = self[wide].threshold(ndtr(z), dispersion)
        result[wide] = weights @ ndtr((thresholds - mean[wide]) / sd[wide])
        return result


def shape_hyperparameter(
    name: str, given: Mapping[str, Hyperprior]
) -> dict[str, float | Hyperparameter]:
    """The shape of a gamma variable. By default its coefficient of variation is exponential."""
    prior = checked_hyperprior(name, given[name], power=-0.5) or PCPrior(-0.5, 1)
    return {
        name: Hyperparameter.unless_fixed(
            name, prior, _SHAPE_GUESS, rough_guess=_SHAPE_WITH_LITTLE_NOISE
        )
    }


def refuse(name: str, values: Floats, bad: Bools, wanted: str, family: str) -> None:
    if bad.any():
        raise InputError(
            f"{name} must be {wanted} for the {family} family, "
            f"but is {values[bad][0]:g}{where(bad)}"
        )
