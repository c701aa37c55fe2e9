"""Whether a mesh is so coarse that the variance between its nodes costs much of a set."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ...fields.gaussian import Gaussian
from ._prior import Basis, Values

#: So many points give the median share to a few per cent of itself.
N_POINTS = 256
#: Restored variance is independent from point to point, which is safe but shrinks a set. From this
#: share of the whole on, `benches/between_nodes.py` typically loses over a quarter of the set.
_MAX_SHARE = 0.25
#: At this share, it loses about a tenth.
_GOOD_SHARE = 0.06
#: The edge of equilateral triangles, over the root of the area for each vertex.
_EDGE_PER_SPACING = math.sqrt(2 / math.sqrt(3))


@dataclass(frozen=True)
class Coarseness:
    """The usual `share` of a prediction's variance that lies between the nodes, and the `edge`."""

    share: float
    edge: float

    @classmethod
    def of(
        cls,
        basis: Basis,
        rows: sparse.csr_array,
        latent: Gaussian,
        values: Values,
        noise: float,
        average: Callable[[Floats], Any] = np.median,
    ) -> Coarseness | None:
        """At the points with these rows of the predictor, which have `noise` as well."""
        if (between := basis.between_nodes(rows[:, : basis.size])) is None:
            return None
        restored = between.variances(values)
        whole = latent.project(rows).variance + restored + noise
        edge = _EDGE_PER_SPACING * between.spacing(values)
        return cls(float(average(restored / np.maximum(whole, np.finfo(float).tiny))), edge)

    @property
    def is_notable(self) -> bool:
        return self.share > _MAX_SHARE

    def __str__(self) -> str:
        # The variance between the nodes goes with the square of the edge.
        finer = self.edge * math.sqrt(_GOOD_SHARE / self.share)
        return (
            f"{100 * self.share:.0f} % of the variance lies between the nodes of the prior's mesh, "
            f"whose edges are about {self.edge:.2g} long. For a finer one, fit on "
            f"mesh_around(points, edge={float(f'{finer:.2g}'):g})"
        )
