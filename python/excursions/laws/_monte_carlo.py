"""What the laws that the core samples share: known marginals, and bands made from them."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Floats, Ints
from .._run import Run
from ..marginals._base import Marginals
from ._band_search import band_limits, calibrate
from ._base import Allowance, Coverage, Events, Law, Limits, Running


class MonteCarloLaw(Law):
    """A law whose joint probabilities are estimated by sampling."""

    marginals: Marginals
    """What the law takes for the truth about each node: moments, order and band limits."""

    @property
    def sampled_marginals(self) -> Marginals:
        """The marginals that the joint probabilities agree with."""
        return self.marginals

    @abstractmethod
    def running(
        self,
        events: Events,
        run: Run,
        *,
        confidence: float,
        floor: float,
        position: int | None = None,
    ) -> Running:
        """As in `Law`; with `position`, the tolerance applies there and not at `confidence`."""

    @abstractmethod
    def shares(
        self,
        events: Events,
        allowance: Allowance,
        run: Run,
        *,
        confidence: float,
        floor: float,
        position: int | None = None,
    ) -> Running:
        """If `position` is given, the tolerance applies there."""

    @abstractmethod
    def coverage(self, bands: Events, n_bands: int, run: Run, *, confidence: float) -> Coverage:
        """For nested bands on the same nodes, laid end to end and narrowest first."""

    def moments(self, run: Run) -> tuple[Floats, Floats]:
        return self.marginals.moments(run)

    def log_failure(self, events: Events, run: Run) -> Floats:
        below = self.marginals.log_outside(events.nodes, events.lower, run, upper=False)
        above = self.marginals.log_outside(events.nodes, events.upper, run, upper=True)
        return np.minimum(np.logaddexp(below, above), 0.0)

    def quantiles(self, nodes: Ints, scores: Floats, run: Run) -> Floats:
        tails = zip(log_ndtr(-np.abs(scores)), scores > 0, strict=True)
        return np.array(
            [
                self.marginals.tail_quantile(nodes, log_p, run, upper=bool(upper))
                for log_p, upper in tails
            ]
        )

    def band(self, nodes: Ints, run: Run, *, alpha: float, limits: str) -> Limits:
        mean, variance = self.sampled_marginals.moments(run)
        random = nodes[np.sqrt(variance[nodes]) > 1e-14 * np.abs(mean[nodes])]

        def cover(rungs: Floats, run: Run) -> Coverage:
            bands = [
                band_limits(self.sampled_marginals, random, rung, limits, run) for rung in rungs
            ]
            lower, upper = map(np.concatenate, zip(*bands, strict=True))
            events = Events(np.tile(random, len(rungs)), lower, upper)
            return self.coverage(events, len(rungs), run, confidence=1 - alpha)

        found = calibrate(cover, random.size, alpha, limits, run)
        return Limits(
            *band_limits(self.marginals, nodes, found.log_r, limits, run),
            *band_limits(self.marginals, nodes, math.log(alpha), limits, run),
            found.pointwise_alpha,
            found.coverage,
            found.error,
            found.n_samples,
            found.converged,
        )
