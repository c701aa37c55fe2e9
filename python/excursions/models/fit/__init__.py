"""From raw data to a fitted latent Gaussian model."""

from ._bym2 import BYM2
from ._check import ModelCheck
from ._fit import fit
from ._fitted import Estimate, FittedModel
from ._matern import Matern
from ._meshing import mesh_around

__all__ = ["BYM2", "Estimate", "FittedModel", "Matern", "ModelCheck", "fit", "mesh_around"]
