"""Student's t marginals."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtr, stdtrit

from .._arrays import Floats, Ints
from .._run import Run
from ._base import Marginals
from ._normal import HasMoments


class StudentMarginals(Marginals):
    """The mean plus the sd times a t variate. The moments are those two, not the t's own."""

    def __init__(self, field: HasMoments, degrees: float) -> None:
        self.field = field
        self.degrees = degrees

    def moments(self, run: Run) -> tuple[Floats, Floats]:
        return self.field._moments(run)

    def log_tail(self, nodes: Ints, values: Floats, run: Run, *, upper: bool) -> Floats:
        mean, variance = self.moments(run)
        distance = mean[nodes] - values if upper else values - mean[nodes]
        with np.errstate(all="ignore"):
            score = distance / np.sqrt(variance[nodes])
            return np.log(stdtr(self.degrees, np.where(np.isnan(score), np.inf, score)))

    def tail_quantile(self, nodes: Ints, log_p: float, run: Run, *, upper: bool) -> Floats:
        mean, variance = self.moments(run)
        sd = np.sqrt(variance[nodes])
        score = -np.inf if np.exp(log_p) == 0 else stdtrit(self.degrees, np.exp(log_p))
        return mean[nodes] + np.where(sd > 0, -score if upper else score, 0.0) * sd
