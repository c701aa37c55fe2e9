"""Priors for labels and for evenly spaced times: `IID`, `AR1` and `RandomWalk`."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import exprel

from ..._arrays import Floats, count, floats
from ..._errors import InputError
from ..._run import Run
from ._cholesky import diagonal
from ._hyperpriors import (
    Distribution,
    Hyperparameter,
    Hyperprior,
    PCPrior,
    checked_hyperprior,
    truncated_exponential_cdf,
    truncated_exponential_rate,
)
from ._indices import Index, Levels, Steps
from ._prior import ANCHOR_PRECISION, Prior, Values

#: P(rho > 0) = 0.9, as is usual for space and time (Sørbye and Rue 2017).
_DEFAULT_RHO, _RHO_GUESS = (0.0, 0.9), 0.6
#: Under this share of a walk's entries, its anchors would be lost in rounding. Beyond so many
#: times, those of a walk of order 2 would then move its variances by about 1 %.
_LEAST_ANCHOR_SHARE, _MAX_SMOOTH_TIMES = 1e-10, 3000


class Indexed(Prior):
    """Its weights come from the points that it has seen, so a fit works on a copy."""

    _basis: Index
    _may_grow = True
    _has_points = False

    def __init__(self, sd: Hyperprior) -> None:
        self._sd = checked_hyperprior("sd", sd, power=1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def _index(self, points: Any) -> Index:
        """For the points of a fit."""

    def _covering(self, points: Any) -> Indexed:
        basis = self._basis.covering(points) if self._has_points else self._index(points)
        if self._has_points and basis is self._basis:
            return self
        grown = copy(self)
        grown._take(basis)
        return grown

    def _take(self, basis: Index) -> None:
        self._basis, self._has_points = basis, True

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        prior, rough = self._sd or PCPrior(1, spread), self._rough_sd(spread)
        return {
            "sd": Hyperparameter.unless_fixed(
                "sd", prior, spread / 2, rough_guess=rough, is_smooth=bool(rough)
            )
        }

    def _rough_sd(self, spread: float) -> float | None:
        """For a smooth prior, the sd that lets it bend by about the spread within a few steps."""
        return None


class IID(Indexed):
    """An independent Gaussian effect for each label, such as a station or a village, for `fit`.

    In a prediction, a label that the fit has not seen gets the prior's uncertainty.

    Parameters
    ----------
    sd : float, (float, float) or distribution, optional
        Fixed, P(sd > value) = probability, or a frozen `scipy.stats` prior. By default it is
        exponential, with the spread of Gaussian responses as its mean, or 1 for other families.

    See Also
    --------
    Effect : Puts a prior into a model with several effects.

    Examples
    --------
    >>> import excursions as ex
    >>> model = ex.fit([1.0, 1.2, 3.0, 3.2], list("aabb"), ex.IID(sd=5.0), noise_sd=0.1)
    >>> model.predict(["a", "b"]).mean.round(1)
    array([1.1, 3.1])
    """

    def __init__(self, sd: Hyperprior = None) -> None:
        super().__init__(sd)

    def _index(self, points: Any) -> Index:
        return Levels().covering(points)

    def _terms(self) -> Sequence[sparse.csr_array]:
        return [diagonal(np.ones(self._basis.size))]

    def _coefficients(self, values: Values) -> Floats:
        return np.array([values["sd"] ** -2])

    def _log_det(self, values: Values, run: Run) -> float:
        return -2 * self._basis.size * math.log(values["sd"])


class AR1(Indexed):
    """A stationary autoregression of order 1 over evenly spaced numbers or dates, for `fit`.

    The step is the shortest gap between the times of the fit, and other gaps may be multiples of
    it. Dates may step by months or years. A prediction may go beyond the times of the fit.

    Parameters
    ----------
    sd : float, (float, float) or distribution, optional
        The marginal standard deviation, as in `IID`.
    rho : float, (float, float) or distribution, optional
        The correlation between neighbouring times, from -1 to 1. A pair means
        P(rho > value) = probability under a penalised-complexity prior that shrinks towards 1. By
        default ``(0, 0.9)``.

    See Also
    --------
    Effect : Its ``over`` joins this prior to a field in space.

    Examples
    --------
    >>> import excursions as ex
    >>> prior = ex.AR1(sd=4.0, rho=0.5)
    >>> model = ex.fit([0.0, 4.0], [2020, 2021], prior, noise_sd=0.01, intercept=False)
    >>> model.predict([2022, 2023]).mean.round(1)
    array([2., 1.])
    """

    def __init__(self, sd: Hyperprior = None, rho: Hyperprior = None) -> None:
        super().__init__(sd)
        self._rho = _checked_rho(_DEFAULT_RHO if rho is None else rho)

    def _index(self, points: Any) -> Index:
        return Steps.of(points)

    def _hyperparameters(
        self, coordinates: Floats, spread: float
    ) -> dict[str, float | Hyperparameter]:
        rho = Hyperparameter.unless_fixed("rho", self._rho, _RHO_GUESS)
        return super()._hyperparameters(coordinates, spread) | {"rho": rho}

    def _terms(self) -> Sequence[sparse.csr_array]:
        size = self._basis.size
        beside = sparse.csr_array(sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1))
        return [diagonal(np.ones(size)), -beside, diagonal(beside.sum(axis=1) - 1)]

    def _coefficients(self, values: Values) -> Floats:
        return values["rho"] ** np.arange(3) / (values["sd"] ** 2 * (1 - values["rho"] ** 2))

    def _log_det(self, values: Values, run: Run) -> float:
        size = self._basis.size
        return float((1 - size) * np.log1p(-(values["rho"] ** 2)) - 2 * size * np.log(values["sd"]))


def _checked_rho(rho: float | tuple[float, float] | Distribution) -> float | Distribution:
    if isinstance(rho, Distribution):
        if not -1 <= rho.support()[0] < rho.support()[1] <= 1:
            raise InputError(f"rho must be a distribution on -1 to 1, not on {rho.support()}")
        return rho
    given = floats("rho", rho)
    if given.ndim == 0 and abs(given) < 1:
        return float(given)
    if given.shape == (2,) and abs(given[0]) < 1 and 0 < given[1] < 1:
        return _RhoPCPrior(truncated_exponential_rate(math.sqrt((1 - given[0]) / 2), given[1]))
    raise InputError(
        "rho must be a number between -1 and 1, a pair (value, probability) or a scipy.stats "
        f"distribution, not {rho!r}"
    )


@dataclass(frozen=True)
class _RhoPCPrior:
    """The distance from rho = 1, as a share of the largest, is a truncated exponential."""

    rate: float

    def logpdf(self, x: float, /) -> float:
        share = np.sqrt((1 - x) / 2)
        return float(-np.log(4 * share * exprel(-self.rate)) - self.rate * share)

    def median(self) -> float:
        from scipy.optimize import brentq

        return 1 - 2 * brentq(lambda x: truncated_exponential_cdf(x, self.rate) - 0.5, 0, 1) ** 2

    def support(self) -> tuple[float, float]:
        return -1.0, 1.0


class RandomWalk(Indexed):
    """A random walk over evenly spaced numbers or dates, for `fit`. The times are as for `AR1`.

    Over the times of the fit it sums to zero, and the geometric mean of its variances is
    ``sd ** 2`` (Sørbye and Rue 2014).

    Parameters
    ----------
    order : {1, 2}
        Whether its first or its second differences are independent. The second is smooth, and
        leaves a straight line free, so its ``log_marginal_likelihood`` can be compared only with
        that of other models that have such a walk. It takes at most 3000 times.
    sd : float, (float, float) or distribution, optional
        As in `IID`.

    See Also
    --------
    Effect : Puts a prior into a model with several effects.

    Examples
    --------
    >>> import excursions as ex
    >>> model = ex.fit([1.0, 2, 3, 4], [1, 2, 3, 4], ex.RandomWalk(2, sd=0.1), noise_sd=0.1)
    >>> model.predict([6]).mean.round(1)
    array([6.])
    """

    def __init__(self, order: int = 1, sd: Hyperprior = None) -> None:
        super().__init__(sd)
        self._order = count("order", order)
        if self._order > 2:
            raise InputError(f"order must be 1 or 2, not {order}")

    def __repr__(self) -> str:
        return f"RandomWalk(order={self._order})"

    def _index(self, points: Any) -> Index:
        return Steps.of(points)

    def _take(self, basis: Index) -> None:
        """The scale and the sum stay those of the fit's times, whatever times are added."""
        if not self._has_points:
            if basis.size <= self._order:
                raise InputError(
                    f"a walk of order {self._order} needs more than {basis.size} times"
                )
            if self._order == 2 and basis.size > _MAX_SMOOTH_TIMES:
                raise InputError(
                    f"a walk of order 2 over {basis.size} times is numerically singular; use "
                    "coarser times, or a Matern prior on a line"
                )
            self._n_fitted, self._scale = basis.size, _mean_variance(basis.size, self._order)
        super()._take(basis)
        numbers = basis.first + np.arange(basis.size)
        self._constraints = sparse.csr_array(
            1.0 * ((numbers >= 0) & (numbers < self._n_fitted))[None]
        )
        self._anchors = np.isin(numbers, [0, self._n_fitted - 1][: self._order])

    def _rough_sd(self, spread: float) -> float | None:
        return spread * math.sqrt(self._scale) / 4 if self._order == 2 else None

    def _rank(self) -> int:
        return self._basis.size - self._order

    def _terms(self) -> Sequence[sparse.csr_array]:
        differences = diagonal(np.ones(self._basis.size))
        for _ in range(self._order):
            differences = differences[1:] - differences[:-1]
        walk = self._scale * (differences.T @ differences)
        anchor = max(ANCHOR_PRECISION, _LEAST_ANCHOR_SHARE * self._scale)
        return [sparse.csr_array(walk + diagonal(np.where(self._anchors, anchor, 0.0)))]

    def _coefficients(self, values: Values) -> Floats:
        return np.array([values["sd"] ** -2])

    def _log_det(self, values: Values, run: Run) -> float:
        n = self._basis.size
        eigenvalue_product = n if self._order == 1 else n**2 * (n**2 - 1) / 12
        return math.log(eigenvalue_product) + self._rank() * math.log(
            self._scale / values["sd"] ** 2
        )


def _mean_variance(size: int, order: int) -> float:
    """The geometric mean variance of a walk with unit steps, less its best polynomial.

    The walk is L z for a repeated cumulative sum L, which needs no matrix.
    """

    def summed(vectors: Floats) -> Floats:
        return vectors.cumsum(axis=0) if order == 1 else vectors.cumsum(axis=0).cumsum(axis=0)

    free = np.linalg.qr(np.vander(np.linspace(-1, 1, size), order))[0]
    with_free = summed(summed(free[::-1])[::-1])
    variances = (np.arange(1.0, size + 1) ** (2 * order - 2)).cumsum()
    variances += np.sum(free * (free @ (free.T @ with_free) - 2 * with_free), axis=1)
    return float(np.exp(np.log(variances).mean()))
