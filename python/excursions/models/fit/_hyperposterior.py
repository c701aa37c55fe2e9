"""The posterior of the hyperparameters."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from ..._arrays import Floats
from ..._errors import InputError
from ..._run import Run
from ._cumulants import with_pair_correction
from ._design import MAX_DIMENSION, Design, explore
from ._families import NonGaussianFamily
from ._fitted import Estimate
from ._gradient import tangent
from ._hyperpriors import Hyperparameter
from ._laplace import at_mode
from ._mode import Slope
from ._model import Approximation, Conditional, Configuration, Factorised, Model
from ._propagation import propagate

#: What a numerically singular precision, or an overflow, raises.
_NUMERICAL_ERRORS = (InputError, ArithmeticError)
_raising = partial(np.errstate, over="raise", invalid="raise", divide="raise")
#: For central differences in the coordinates. It balances their error against that of rounding.
_DIFFERENCE = 1e-4
#: A second search adds about half to a fit's time. Up to so many entries of the precision, or about
#: 5000 vertices, that is a fraction of a second. Beyond it, only smooth priors get one.
_MAX_ENTRIES_FOR_TWO_STARTS = 100_000

_Key = tuple[float, ...]
_Method = Callable[[Floats], Factorised]


class _Evaluation(NamedTuple):
    method: _Method
    key: _Key
    slope: Slope
    found: Factorised


class Hyperposterior:
    """The posterior of the free hyperparameters, as a function of their coordinates."""

    def __init__(
        self, model: Model, hyperparameters: Mapping[str, float | Hyperparameter], run: Run
    ) -> None:
        self._free = [each for each in hyperparameters.values() if isinstance(each, Hyperparameter)]
        self._fixed = {name: x for name, x in hyperparameters.items() if isinstance(x, float)}
        if len(self._free) > MAX_DIMENSION:
            raise InputError(
                f"the model has {len(self._free)} free hyperparameters, but at most "
                f"{MAX_DIMENSION} can be integrated over; give numbers for some of "
                f"{[each.name for each in self._free]}"
            )
        self._names = tuple(hyperparameters)
        self._model = model
        self._is_gaussian = not isinstance(model.family, NonGaussianFamily)
        self._run = run
        #: The highest point so far under the latest method.
        self._best: _Evaluation | None = None
        self._propagated: dict[_Key, Approximation] = {}
        #: The latest points of a design that may be final, with their factors.
        self._kept: dict[_Key, Configuration] = {}
        self._evaluations = 0

    def values(self, point: Floats) -> dict[str, float]:
        free = {each.name: each.value(at) for each, at in zip(self._free, point, strict=True)}
        return free | self._fixed

    def describe(self, point: Floats) -> str:
        return ", ".join(f"{name} = {value:.3g}" for name, value in self.values(point).items())

    def design(self, max_iterations: int) -> Design:
        self._reserve(2 * len(self._free) + 1)  # No design has fewer points.
        full = partial(self._density, self._method)
        rough = None if self._is_gaussian else partial(self._density, self._propagate_roughly)
        return explore(full, self._starts(), max_iterations, rough=rough, kept=self._kept_density)

    def configurations(self, design: Design) -> list[Configuration]:
        """The latent vector's Gaussian at each of the design's points."""
        self._reserve(len(design.points))
        found = [self._kept.get(_key(at)) or self._configuration(at) for at in design.points]
        self._best = None  # It refers to this object, which would keep its factor alive.
        return found

    def estimates(self, design: Design) -> dict[str, Estimate]:
        found = {name: Estimate(value, 0.0, value, value) for name, value in self._fixed.items()}
        for each, coordinates in zip(self._free, design.points.T, strict=True):
            found[each.name] = _summary(each, coordinates, design)
        return {name: found[name] for name in self._names}

    def log_between(self, point: Floats) -> float:
        """Of the mean variance between the nodes. Bands are decided where that is large."""
        return math.log(np.mean(self._model.between(self.values(point))) or 1.0)

    def _reserve(self, configurations: int) -> None:
        self._run.control().reserve(configurations * self._model.configuration_bytes())

    def _starts(self) -> list[Floats]:
        """The `_start` and, if that may lead to a minor mode, a rough field with little noise."""
        name = self._model.family.dispersion_name
        scales = [each for each in self._free if each.rough_guess and each.name != name]
        is_small = self._model.terms.shape[0] <= _MAX_ENTRIES_FOR_TWO_STARTS
        if not any(is_small or each.is_smooth for each in scales):
            return [self._start()]
        rough = [each.coordinate(each.rough_guess or each.guess) for each in self._free]
        return [self._start(), np.array(rough)]

    def _start(self) -> Floats:
        """The best of the first guess and of others along the scanned hyperparameters."""
        guess = np.array([each.coordinate(each.guess) for each in self._free])
        along = np.array([each.is_scanned for each in self._free], dtype=float)
        shifts = (0, -1.5, -3, -5, 1.5) if along.any() else (0,)
        starts = (guess + shift * along for shift in shifts)
        best = max(starts, key=lambda point: self._density(self._laplace, point).height)
        if self._best is None:
            raise InputError(
                f"the fit did not converge: it cannot start from {self.describe(best)}, "
                "where the numbers overflow or the precision is numerically singular. Check "
                "the units of the priors and of offset; a range must not be thousands of "
                "times the geometry's spacing, nor noise_sd a vanishing share of sd"
            )
        return best

    @property
    def _method(self) -> _Method:
        return self._laplace if self._is_gaussian else self._propagate

    def _density(self, method: _Method, point: Floats) -> Slope:
        self._kept.clear()
        return self._evaluate(method, point)[0]

    def _kept_density(self, point: Floats) -> Slope:
        slope, found = self._evaluate(self._method, point)
        if found and self._run.memory_limit is None:
            self._kept[_key(point)] = self._with_factor(point, found)
        return slope

    def _evaluate(self, method: _Method, point: Floats) -> tuple[Slope, Factorised | None]:
        """The log density up to a constant, or minus infinity where a matrix is singular."""
        best = self._best if self._best and self._best.method == method else None
        if best and best.key == _key(point):
            return best.slope, best.found
        try:
            with _raising():
                found = method(point)
            height = found.approximation.log_evidence + self._log_prior(point)
        except _NUMERICAL_ERRORS:
            return Slope(-math.inf, partial(np.full, point.size, np.nan)), None
        slope = Slope(height, cache(partial(self._gradient, point, found)))
        if height > (best.slope.height if best else -math.inf):
            self._best = _Evaluation(method, _key(point), slope, found)
        return slope, found

    def _log_prior(self, point: Floats) -> float:
        return sum(each.log_density(at) for each, at in zip(self._free, point, strict=True))

    def _gradient(self, point: Floats, found: Factorised) -> Floats:
        try:
            with _raising():
                evidence = tangent(self._model, found, self._run)
                sides = [
                    [
                        evidence(self.values(at)) + self._log_prior(at)
                        for at in (point - x, point + x)
                    ]
                    for x in _DIFFERENCE * np.eye(point.size)
                ]
        except _NUMERICAL_ERRORS:
            return np.full(point.size, np.nan)
        return np.diff(sides).ravel() / (2 * _DIFFERENCE)

    def _configuration(self, point: Floats) -> Configuration:
        if self._best and (self._best.method, self._best.key) == (self._method, _key(point)):
            return self._with_factor(point, self._best.found)
        if known := self._propagated.get(_key(point)):
            return self._model.configuration(self.values(point), known, None, self._run)
        return self._with_factor(point, self._method(point))

    def _with_factor(self, point: Floats, found: Factorised) -> Configuration:
        factor = found.factor if self._run.memory_limit is None else None
        return self._model.configuration(self.values(point), found.approximation, factor, self._run)

    def _laplace(self, point: Floats) -> Factorised:
        return at_mode(self._given(point), self._best and self._best.found.approximation)

    def _propagate_roughly(self, point: Floats) -> Factorised:
        return self._settled(point, self._best and self._best.found.approximation, is_rough=True)

    def _propagate(self, point: Floats) -> Factorised:
        known, key = self._propagated, _key(point)
        start = self._best and self._best.found.approximation
        if known:
            start = known[min(known, key=lambda other: math.dist(key, other))]
        found = self._settled(point, start, is_rough=False)
        values, rows = self.values(point), self._model.rows
        latent = self._model.configuration(values, found.approximation, found.factor, self._run)
        known[key] = with_pair_correction(found.approximation, latent.gaussian, rows, self._run)
        found = found._replace(approximation=known[key])
        room = (self._run.memory_limit or math.inf) / 2
        if len(known) * self._model.approximation_bytes() > room:
            del known[next(iter(known))]  # If the design needs it, it is worked out again.
        return found

    def _settled(self, point: Floats, start: Approximation | None, *, is_rough: bool) -> Factorised:
        """Expectation propagation from `start` or, failing that, from the Laplace approximation."""
        given = self._given(point)
        with contextlib.suppress(*_NUMERICAL_ERRORS):
            if start and (found := propagate(given, start, is_rough=is_rough))[0].converged:
                return found
        return propagate(given, at_mode(given, start).approximation, is_rough=is_rough)

    def _given(self, point: Floats) -> Conditional:
        # How many evaluations it will take is not known; about fifty is usual.
        self._evaluations += 1
        self._run.report("fitting", 1 - 0.96**self._evaluations)
        return self._model.given(self.values(point), self._run)


def _key(point: Floats) -> _Key:
    return tuple(point.tolist())


def _summary(hyperparameter: Hyperparameter, coordinates: Floats, design: Design) -> Estimate:
    """The interval is that of the shifted gamma law with the coordinate's first three moments."""
    weights = design.weights

    def moments(values: Floats) -> tuple[float, float, float]:
        mean = float(np.average(values, weights=weights))
        sd = math.sqrt(np.average((values - mean) ** 2, weights=weights))
        return mean, sd, float(np.average(((values - mean) / (sd or 1)) ** 3, weights=weights))

    mean, sd, skewness = moments(coordinates)
    scores = ndtri([0.025, 0.975])
    if abs(skewness) > 1e-3 and not design.is_axial:
        shape = 4 / skewness**2
        scores = np.sort((gammaincinv(shape, [0.025, 0.975]) - shape) * skewness / 2)
    centre, spread, _ = moments(np.array([hyperparameter.value(at) for at in coordinates]))
    return Estimate(centre, spread, *(hyperparameter.value(mean + sd * z) for z in scores))
