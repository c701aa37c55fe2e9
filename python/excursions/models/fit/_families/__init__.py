"""The likelihoods of `fit`."""

from .base import MIN_TAIL_PROBABILITY, Dispersion, Family, NonGaussianFamily
from .continuous import Gamma, Lognormal, Normal
from .counts import Binomial, NegativeBinomial, Poisson

__all__ = ["FAMILIES", "MIN_TAIL_PROBABILITY", "Dispersion", "Family", "NonGaussianFamily"]

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Normal,
    "binomial": Binomial,
    "poisson": Poisson,
    "gamma": Gamma,
    "negative_binomial": NegativeBinomial,
    "lognormal": Lognormal,
}
