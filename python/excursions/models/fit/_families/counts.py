"""The families of counts: binomial, Poisson and negative binomial."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special
from scipy.special import expit, gammaln, logsumexp

from ...._arrays import Floats
from .._hyperpriors import Hyperparameter, Hyperprior
from .base import Dispersion, ThresholdFamily, refuse, shape_hyperparameter

#: From this count on, three terms of Stirling's series are exact but for rounding.
_MIN_STIRLING_COUNT = 300


class Binomial(ThresholdFamily):
    link = "logit"
    takes_trials = True

    def check(self) -> None:
        _require_counts("trials", self.trials, "binomial")
        _require_counts("y", self.y, "binomial")
        refuse("y", self.y, self.y > self.trials, "at most trials (by default 1)", "binomial")

    def information(self) -> float:
        return float(np.sum(self.y * (1 - self.y / np.maximum(self.trials, 1))))

    def baseline(self, offset: Floats) -> float:
        odds = (self.y.sum() + 0.5) / ((self.trials - self.y).sum() + 0.5)
        return math.log(odds) - float(offset.mean())

    def log_constant(self, dispersion: Dispersion) -> float:
        failures = self.trials - self.y
        remainders = _stirling_remainder(np.array([self.trials, self.y, failures]))
        return np.sum([1, -1, -1] @ remainders)

    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        # Successes and failures are like Poisson counts whose means add up to the trials.
        log_trials = np.log(np.maximum(self.trials, 1))
        size = np.abs(predictor)
        odds = np.exp(-size)
        log_likely = log_trials - np.log1p(odds)
        unlikely = np.where(predictor < 0, self.y, self.trials - self.y)
        heights, slopes = _poisson_log_ratio(unlikely, log_likely - size)
        heights += _poisson_log_ratio(self.trials - unlikely, log_likely)[0]
        has_trials = self.trials > 0
        return heights * has_trials, -np.copysign(has_trials, predictor) * slopes

    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return self.trials * expit(predictor) * expit(-predictor)

    def cdf(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return special.betainc(self.trials - self.y, self.y + 1, expit(-predictor))

    def threshold(self, p: Floats, dispersion: Dispersion) -> Floats:
        return -special.logit(special.betaincinv(self.trials - self.y, self.y + 1, p))

    def largest_response(self) -> Floats:
        return self.trials


class _LogCounts(ThresholdFamily):
    link = "log"

    def baseline(self, offset: Floats) -> float:
        return math.log(self.y.sum() + 0.5) - float(logsumexp(offset))


class Poisson(_LogCounts):
    def check(self) -> None:
        _require_counts("y", self.y, "poisson")

    def information(self) -> float:
        return float(self.y.sum())

    def log_constant(self, dispersion: Dispersion) -> float:
        return -np.sum(_stirling_remainder(self.y))

    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        return _poisson_log_ratio(self.y, predictor)

    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return np.exp(predictor)

    def cdf(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return special.gammaincc(self.y + 1, np.exp(predictor))

    def threshold(self, p: Floats, dispersion: Dispersion) -> Floats:
        return np.log(special.gammainccinv(self.y + 1, p))


class NegativeBinomial(_LogCounts):
    """The variance is mean + mean² / size. It is like `y` successes before `size` failures."""

    dispersion_name: ClassVar[str] = "size"

    def hyperparameters(
        self, given: Mapping[str, Hyperprior], spread: float
    ) -> dict[str, float | Hyperparameter]:
        return shape_hyperparameter(self.dispersion_name, given)

    def check(self) -> None:
        _require_counts("y", self.y, "negative_binomial")

    def log_constants(self, dispersion: Dispersion) -> Floats:
        counts = np.array(np.broadcast_arrays(self.y + dispersion, self.y, dispersion))
        return [1, -1, -1] @ _stirling_remainder(counts) - np.log1p(self.y / dispersion)

    def log_constant(self, dispersion: Dispersion) -> float:
        return float(self.log_constants(dispersion).sum())

    def log_kernel(self, predictor: Floats, dispersion: Dispersion) -> tuple[Floats, Floats]:
        log_odds, log_total = predictor - np.log(dispersion), np.log(self.y + dispersion)
        log_failure = special.log_expit(-log_odds) + log_total
        heights, slopes = _poisson_log_ratio(self.y, log_failure + log_odds)
        return heights + _poisson_log_ratio(np.array(dispersion), log_failure)[0], slopes

    def curvature(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        log_odds = predictor - np.log(dispersion)
        return (self.y + dispersion) * expit(log_odds) * expit(-log_odds)

    def cdf(self, predictor: Floats, dispersion: Dispersion) -> Floats:
        return special.betainc(dispersion, self.y + 1, expit(np.log(dispersion) - predictor))

    def threshold(self, p: Floats, dispersion: Dispersion) -> Floats:
        return np.log(dispersion) - special.logit(special.betaincinv(dispersion, self.y + 1, p))


def _poisson_log_ratio(counts: Floats, log_means: Floats) -> tuple[Floats, Floats]:
    """The Poisson log likelihood less its highest value, and its slope.

    The likelihood's own terms grow with the count, and their rounding would hide its changes.
    """
    is_zero = counts == 0
    scales = np.where(is_zero, 1, counts)
    log_ratios = log_means - np.log(scales)
    excess = np.expm1(log_ratios) + is_zero
    return scales * (log_ratios * ~is_zero - excess), -scales * excess


def _stirling_remainder(counts: Floats) -> Floats:
    """log n! - n log n + n, which for a large n comes from Stirling's series."""
    large = np.maximum(counts, _MIN_STIRLING_COUNT)
    series = np.log(2 * math.pi * large) / 2 + (1 - large**-2 / 30) / (12 * large)
    direct = gammaln(counts + 1) - special.xlogy(counts, counts) + counts
    return np.where(counts < _MIN_STIRLING_COUNT, direct, series)


def _require_counts(name: str, values: Floats, family: str) -> None:
    refuse(name, values, (values < 0) | (values % 1 > 0), "a count (0, 1, 2, ...)", family)
