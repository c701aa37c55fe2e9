"""What the laws that the core samples share: known marginals, and the search for a band."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._arrays import Floats, Ints
from .._run import Run
from ._base import Events, Law, Limits, Running
from ._marginals import Marginals

_LOG_2 = float(np.log(2))
_RUNGS = 5
_PILOT_SPAN, _FINAL_SPAN = float(np.log(8)), 0.6  # in log r
_MAX_REFINEMENTS = 8


@dataclass(frozen=True)
class Coverage:
    """The probability of lying in each of some nested bands."""

    probability: Floats
    error: Floats
    n_samples: int
    converged: bool = True


class SampledLaw(Law):
    """A law whose joint probabilities are estimated by sampling."""

    marginals: Marginals
    """What the law takes for the truth about each node: moments, order and band limits."""

    @property
    def sampled_marginals(self) -> Marginals:
        """The marginals that the joint probabilities agree with."""
        return self.marginals

    @abstractmethod
    def running(
        self, events: Events, run: Run, *, level: float, floor: float, position: int | None = None
    ) -> Running:
        """As in `Law`; with `position`, the tolerance applies there and not at `level`."""

    @abstractmethod
    def coverage(self, bands: Events, n_bands: int, run: Run, *, level: float) -> Coverage:
        """For nested bands on the same nodes, laid end to end and narrowest first."""

    def moments(self, run: Run) -> tuple[Floats, Floats]:
        return self.marginals.moments(run)

    def log_failure(self, events: Events, run: Run) -> Floats:
        return self.marginals.log_failure(events, run)

    def band(self, nodes: Ints, run: Run, *, alpha: float, limits: str) -> Limits:
        mean, variance = self.sampled_marginals.moments(run)
        random = nodes[np.sqrt(variance[nodes]) > 1e-14 * np.abs(mean[nodes])]

        def cover(rungs: Floats, run: Run) -> Coverage:
            bands = [_limits(self.sampled_marginals, random, rung, limits, run) for rung in rungs]
            lower, upper = map(np.concatenate, zip(*bands, strict=True))
            events = Events(np.tile(random, len(rungs)), lower, upper)
            return self.coverage(events, len(rungs), run, level=1 - alpha)

        if random.size and alpha < 1:
            found = _calibrate(cover, random.size, alpha, limits, run)
        else:
            found = _Rung(float(np.log(alpha)), 0.0 if random.size else 1.0, 0.0, 0, True)
        return Limits(
            *_limits(self.marginals, nodes, found.log_r, limits, run),
            *_limits(self.marginals, nodes, float(np.log(alpha)), limits, run),
            alpha if found.log_r == np.log(alpha) else float(np.exp(found.log_r)),
            found.coverage,
            found.error,
            found.n_samples,
            found.converged,
        )


def pilot(run: Run, alpha: float) -> Run:
    """The options of a cheap pass that only has to find where a probability nears 1 - alpha."""
    if run.n_samples is not None:
        return replace(run, n_samples=max(run.n_samples // 10, min(run.n_samples, 256)))
    return replace(run, tol=max(run.tol, min(10 * run.tol, alpha / 10)))


def _limits(
    marginals: Marginals, nodes: Ints, log_r: float, kind: str, run: Run
) -> tuple[Floats, Floats]:
    """The band that leaves out a share r of each node; for "sd", if the node were Gaussian."""
    if kind == "quantile":
        return (
            marginals.tail_quantile(nodes, log_r - _LOG_2, run, upper=False),
            marginals.tail_quantile(nodes, log_r - _LOG_2, run, upper=True),
        )
    mean, variance = marginals.moments(run)
    half_width = -ndtri_exp(log_r - _LOG_2) * np.sqrt(variance[nodes])
    return mean[nodes] - half_width, mean[nodes] + half_width


@dataclass(frozen=True)
class _Rung:
    log_r: float
    coverage: float
    error: float
    n_samples: int
    converged: bool


_Cover = Callable[[Floats, Run], Coverage]


def _calibrate(cover: _Cover, size: int, alpha: float, kind: str, run: Run) -> _Rung:
    """Find log r with a coarse ladder of bands and few samples, and then a fine one."""
    bonferroni = float(np.log(alpha) - np.log(size))
    if kind == "quantile":
        bounds = bonferroni, float(np.log(alpha))
    else:  # Only Chebyshev's inequality holds for mean +- k sd.
        bounds = float(_LOG_2 + log_ndtr(-np.sqrt(size / alpha))), 0.0
    rough = _search(cover, bonferroni, _PILOT_SPAN, bounds, alpha, pilot(run, alpha))
    return _search(cover, rough.log_r - _FINAL_SPAN / 2, _FINAL_SPAN, bounds, alpha, run)


def _search(
    cover: _Cover, start: float, span: float, bounds: tuple[float, float], alpha: float, run: Run
) -> _Rung:
    """Move a ladder of log r until two close rungs bracket 1 - alpha, and interpolate."""
    (least, most), resolution, refinements = bounds, span / 2, 0
    target = np.log(-np.log1p(-alpha))
    while True:
        low, high = max(start, least), min(start + span, most)
        rungs = np.linspace(high, low, _RUNGS if low < high else 1)
        found = cover(rungs, run)
        # log(-log coverage) is linear in log r for independent nodes, and nearly so for others.
        scores = np.log(-np.log(np.clip(found.probability, 1e-300, 1 - 1e-16)))
        wide = int(np.sum(scores > target))  # the first rung that covers enough
        if wide == 0 and high < most:
            start = least = high - span / 4
        elif wide == len(rungs) and low > least:
            start, span, most = low - 1.75 * span, 2 * span, min(low + span / 4, most)
        elif wide in (0, len(rungs)):
            end = min(wide, len(rungs) - 1)
            log_r, coverage, error = rungs[end], found.probability[end], found.error[end]
            break
        else:
            pair = [wide, wide - 1]
            gaps = np.ptp(rungs[pair]), np.ptp(scores[pair])
            if max(gaps[0], gaps[1] / 2) <= resolution or refinements == _MAX_REFINEMENTS:
                log_r = np.interp(target, scores[pair], rungs[pair])
                coverage, error = 1 - alpha, np.interp(target, scores[pair], found.error[pair])
                break
            least, most = rungs[pair]
            start, span, refinements = least, most - least, refinements + 1
    return _Rung(float(log_r), float(coverage), float(error), found.n_samples, found.converged)
