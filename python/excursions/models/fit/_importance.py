"""Integration points for more hyperparameters than a grid can cover."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, softmax

from ..._arrays import Floats
from ._mode import LogDensity, Mode

#: The degrees of freedom of each proposal. A log sd near 0 has an exponential tail.
_DEGREES = 4.0
#: Rounds of so many points go on until they are worth so many independent ones for each dimension.
_ROUND_POINTS, _EFFECTIVE_PER_DIMENSION, _MAX_ROUNDS = 64, 30, 16
#: Under this many effective points, the weights are too uneven to trust.
_LEAST_EFFECTIVE = 30
#: In each new proposal, the old one counts as so many points for each dimension.
_INERTIA_PER_DIMENSION = 2


def importance_sample(log_density: LogDensity, mode: Mode) -> tuple[Floats, Floats, Floats, bool]:
    """Offsets from the mode, their log densities and log volumes, and whether they are enough.

    This is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012) on Sobol
    points: each round's proposal has the moments found so far, and all rounds are weighted as one.
    """
    from scipy.stats import chi2, multivariate_t, norm, qmc

    dimension = mode.point.size
    sequence = qmc.Sobol(dimension + 1, seed=0)
    mean, scale = np.zeros(dimension), np.eye(dimension)
    offsets, heights, proposals = np.empty((0, dimension)), np.empty(0), []
    for _ in range(_MAX_ROUNDS):
        proposals.append(multivariate_t(mean, scale, _DEGREES))
        uniforms = sequence.random(_ROUND_POINTS)
        z = norm.ppf(uniforms[:, 1:]) / np.sqrt(chi2.ppf(uniforms[:, :1], _DEGREES) / _DEGREES)
        new = mean + z @ np.linalg.cholesky(scale).T
        offsets = np.vstack([offsets, new])
        heights = np.r_[heights, [log_density(mode.at(at)) for at in new]]
        log_volumes = -logsumexp([each.logpdf(offsets) for each in proposals], 0, _ROUND_POINTS)
        weights = softmax(np.maximum(heights, mode.height - 700) + log_volumes)
        if (effective := 1 / (weights @ weights)) >= _EFFECTIVE_PER_DIMENSION * dimension:
            break
        share = effective / (effective + _INERTIA_PER_DIMENSION * dimension)
        mean = mean + share * (weights @ offsets - mean)
        scale = scale + share * ((offsets - mean).T * weights @ (offsets - mean) - scale)
    # The mode comes first, as in every design, with a volume that is too small to matter.
    return (
        np.vstack([np.zeros(dimension), offsets]),
        np.r_[mode.height, heights],
        np.r_[log_volumes.min() - 3, log_volumes],
        bool(effective >= _LEAST_EFFECTIVE),
    )
