"""The families of measurements: Gaussian and lognormal, which may be censored, and gamma."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import sparse, special
from scipy.special import gammaln, logsumexp

from ...._arrays import Bools, Floats
from ...._run import Run
from .._fixed_effects import least_squares
from .._hyperpriors import Hyperparameter, Hyperprior, PCPrior, checked_hyperprior
from .base import (
    Dispersion,
    Family,
    NonGaussianFamily,
    ThresholdFamily,
    refuse,
    shape_hyperparameter,
)


class Normal(Family):
    link = "identity"
    dispersion_name: ClassVar[str] = "noise_sd"
    has_noise = takes_censored = True

    @classmethod
    def of(cls, y: Floats, trials: Floats, censored: Bools) -> Family:
        return (CensoredNormal if censored.any() else cls)(y, trials, censored)

    def hyperparameters(
        self, given: Mapping[str, Hyperprior], spread: float
    ) -> dict[str, float | Hyperparameter]:
        name = self.dispersion_name
        prior = checked_hyperprior(name, given[name], power=1) or PCPrior(1, spread)
        return {name: Hyperparameter.unless_fixed(name, prior, spread / 2, rough_guess=spread / 30)}

    def scales(
        self, offset: Floats, columns: sparse.csr_array, baseline: float, run: Run
    ) -> tuple[float, float]:
        centred = self.y - offset - baseline
        residuals = centred - least_squares(columns, centred, run)
        total, spread = (float(np.sqrt(np.mean(values**2))) for values in (centred, residuals))
        # Responses that are constant, or fitted exactly, have no spread to go by.
        magnitude = float(np.abs(self.y).max())
        total = total if total > 1e-14 * magnitude else magnitude or 1.0
        return spread if spread > 1e-10 * total else total, 100 * total

    def baseline(self, offset: Floats) -> float:
        return float(np.mean(self.y - offset))

    def log_constant(self, dispersion: Dispersion) -> float:
        return float(self.log_constants(dispersion).sum())

    def log_constants(self, dispersion: Dispersion) -> Floats:
        return np.where(self.censored, 0.0, -np.log(dispersion * math.sqrt(2 * math.pi)))

    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        scores = (self.y - predictor) / dispersion
        return -(scores**2) / 2, scores / dispersion

    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return np.full_like(predictor, dispersion**-2)


class Lognormal(Normal):
    """Its `y` holds the logarithms of the responses."""

    link = "log"

    @classmethod
    def of(cls, y: Floats, trials: Floats, censored: Bools) -> Family:
        return (CensoredLognormal if censored.any() else cls)(np.log(y), trials, censored)

    def check(self) -> None:
        refuse("y", self.y, self.y <= 0, "positive", "lognormal")

    def log_constant(self, dispersion: Dispersion) -> float:
        return super().log_constant(dispersion) - float(self.y @ ~self.censored)


class CensoredNormal(Normal, NonGaussianFamily):
    def widths(self, dispersion: Dispersion) -> Floats:
        return np.where(self.censored, dispersion, np.inf)

    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        scores = (self.y - predictor) / dispersion
        heights = np.where(self.censored, special.log_ndtr(scores), -(scores**2) / 2)
        return heights, np.where(self.censored, -_inverse_mills(scores), scores) / dispersion

    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        scores = (self.y - predictor) / dispersion
        ratios = _inverse_mills(scores)
        return np.where(self.censored, (ratios * (scores + ratios)).clip(0, 1), 1) / dispersion**2

    def predictive_cdfs(
        self, dispersion: Dispersion, mean: Floats, sd: Floats
    ) -> tuple[Floats, Floats]:
        at_most = special.ndtr((self.y - mean) / np.hypot(sd, dispersion))
        return at_most * ~self.censored, at_most


class CensoredLognormal(CensoredNormal, Lognormal):
    pass


def _inverse_mills(scores: Floats) -> Floats:
    """The normal density over its cdf."""
    return math.sqrt(2 / math.pi) / special.erfcx(-scores / math.sqrt(2))


class Gamma(ThresholdFamily):
    link = "log"
    dispersion_name: ClassVar[str] = "shape"

    def hyperparameters(
        self, given: Mapping[str, Hyperprior], spread: float
    ) -> dict[str, float | Hyperparameter]:
        return shape_hyperparameter(self.dispersion_name, given)

    def check(self) -> None:
        refuse("y", self.y, self.y <= 0, "positive", "gamma")

    def baseline(self, offset: Floats) -> float:
        return float(logsumexp(np.log(self.y) - offset)) - math.log(self.y.size)

    def log_constant(self, dispersion: Dispersion) -> float:
        each = dispersion * np.log(dispersion) - gammaln(dispersion) - dispersion
        return float(np.sum(each - np.log(self.y)))

    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        log_ratio = np.log(self.y) - predictor
        excess = np.expm1(log_ratio)
        return dispersion * (log_ratio - excess), dispersion * excess

    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return dispersion * np.exp(np.log(self.y) - predictor)

    def cdf(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return special.gammainc(dispersion, self.curvature(predictor, dispersion))

    def threshold(self, p: Floats, dispersion: Dispersion) -> Floats:
        return np.log(dispersion * self.y) - np.log(special.gammaincinv(dispersion, p))

    def just_below(self) -> ThresholdFamily:
        return self
