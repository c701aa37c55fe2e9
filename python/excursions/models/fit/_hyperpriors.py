"""Priors of positive hyperparameters, and the unbounded scale on which these are explored."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import expit, exprel, log_expit, logit

from ..._arrays import floats
from ..._errors import InputError, InputTypeError


@runtime_checkable
class Distribution(Protocol):
    """Such as a frozen distribution of `scipy.stats`."""

    def logpdf(self, x: float, /) -> float: ...
    def median(self) -> float: ...
    def support(self) -> tuple[float, float]: ...


Hyperprior = float | tuple[float, float] | Distribution | None


@dataclass(frozen=True)
class PCPrior:
    """A penalised-complexity prior: ``(x / scale) ** power`` is standard exponential."""

    power: float
    scale: float

    @classmethod
    def from_tail(cls, power: float, value: float, probability: float) -> PCPrior:
        """With `probability` above `value` for a positive power, and below it for a negative."""
        return cls(power, value / (-math.log(probability)) ** (1 / power))

    def logpdf(self, x: float, /) -> float:
        distance = (x / self.scale) ** self.power
        return math.log(abs(self.power) * distance / x) - distance

    def median(self) -> float:
        return self.scale * math.log(2) ** (1 / self.power)

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


def truncated_exponential_cdf(share: float, rate: float) -> float:
    """The cdf of an exponential law that is cut off at 1."""
    return share * exprel(-rate * share) / exprel(-rate)


def truncated_exponential_rate(share: float, probability: float) -> float:
    """The rate that gives this cdf at `share`. It is negative if a uniform law gives more."""
    from scipy.optimize import brentq

    return brentq(lambda x: truncated_exponential_cdf(share, x) - probability, -700, 1e3 / share)


def checked_hyperprior(
    name: str, prior: Hyperprior, *, power: float | None
) -> float | Distribution | None:
    """A fixed value or a distribution. `power` is that of the prior that a pair stands for."""
    if prior is None:
        return None
    if isinstance(prior, Distribution):
        try:
            least = prior.support()[0]
            median = prior.median()
        except TypeError:
            raise InputTypeError(
                f"{name} must be a distribution with its parameters given, such as "
                "scipy.stats.lognorm(1, scale=2)"
            ) from None
        if np.ndim(median) or not (least >= 0 and 0 < median < math.inf):
            raise InputError(
                f"{name} must be one distribution on the positive numbers, but its support starts "
                f"at {least}; for a normal prior on the logarithm use scipy.stats.lognorm"
            )
        return prior
    given = floats(name, prior)
    if given.ndim == 0 and given > 0:
        return float(given)
    if power is not None and given.shape == (2,) and given[0] > 0 and 0 < given[1] < 1:
        return PCPrior.from_tail(power, *given.tolist())
    pair = "" if power is None else ", a pair (positive value, probability)"
    raise InputError(
        f"{name} must be a positive number{pair} or a scipy.stats distribution, not {prior!r}"
    )


@dataclass(frozen=True)
class Hyperparameter:
    """A free hyperparameter. Its coordinate is a logarithm, or a logit if the prior is bounded."""

    name: str
    prior: Distribution
    lower: float
    upper: float
    guess: float
    #: Whether the first guess may be out by orders of magnitude, so that others are tried too.
    is_scanned: bool = False
    #: A smooth field can take short waves for noise, at a minor mode. This guess would follow them.
    rough_guess: float | None = None
    #: Whether its prior is so smooth that such a mode is common.
    is_smooth: bool = False

    @classmethod
    def unless_fixed(
        cls,
        name: str,
        prior: float | Distribution,
        guess: float,
        *,
        is_scanned: bool = False,
        rough_guess: float | None = None,
        is_smooth: bool = False,
    ) -> float | Hyperparameter:
        if isinstance(prior, float):
            return prior
        lower, upper = map(float, prior.support())
        guess = guess if lower < guess < upper else prior.median()
        rough_guess = rough_guess if rough_guess and lower < rough_guess < upper else None
        return cls(name, prior, lower, upper, guess, is_scanned, rough_guess, is_smooth)

    def value(self, coordinate: float) -> float:
        if math.isinf(self.upper):
            return self.lower + math.exp(coordinate)
        return self.lower + (self.upper - self.lower) * float(expit(coordinate))

    def coordinate(self, value: float) -> float:
        if math.isinf(self.upper):
            return math.log(value - self.lower)
        return float(logit((value - self.lower) / (self.upper - self.lower)))

    def log_density(self, coordinate: float) -> float:
        """The prior density of the coordinate."""
        log_slope = coordinate
        if not math.isinf(self.upper):
            log_slope = math.log(self.upper - self.lower) + 2 * log_expit(coordinate) - coordinate
        return float(self.prior.logpdf(self.value(coordinate)) + log_slope)


def prefixed(
    prefix: str, hyperparameters: Mapping[str, float | Hyperparameter]
) -> dict[str, float | Hyperparameter]:
    return {
        prefix + name: each if isinstance(each, float) else replace(each, name=prefix + name)
        for name, each in hyperparameters.items()
    }


def unprefixed(prefix: str, values: Mapping[str, float]) -> dict[str, float]:
    """Those whose names start with the prefix, without it."""
    return {name.removeprefix(prefix): x for name, x in values.items() if name.startswith(prefix)}
