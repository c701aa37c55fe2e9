"""Draws between the nodes, worked out slab by slab from those at the nodes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._run import Run
from .._base import Blends
from .block import Block, Pass
from .passes import StoredDraws

# The values in a slab: 8 MB.
_SLAB = 1 << 20


def blended(draws: StoredDraws, blends: Blends) -> StoredDraws:
    """The draws of the blends' margins."""
    return StoredDraws(_Blended(draws, blends), draws.weights, (len(blends),))


@dataclass(frozen=True)
class _Blended:
    parent: StoredDraws
    blends: Blends

    def map(self, task: Pass, run: Run) -> Iterator[tuple[Ints, Ints, Any]]:
        draws = np.arange(len(task.draws))
        width = max(_SLAB // len(draws), 1)
        for start in range(0, len(task.nodes), width):
            positions = np.arange(start, min(start + width, len(task.nodes)))
            own = self.blends[task.nodes[positions]]
            block = Block(self._margins(own, task.draws, run), 1, draws, np.arange(len(own)))
            arguments = (argument[positions] for argument in task.per_node)
            yield draws, positions, task.work(block, run.control(), *arguments, *task.per_draw)

    def _margins(self, blends: Blends, draws: Ints, run: Run) -> Floats:
        nodes, ends = np.unique(blends.nodes, return_inverse=True)
        terms = self.parent.take(draws, run, nodes).take(ends.reshape(blends.nodes.shape), axis=1)
        terms -= blends.limits
        terms *= blends.weights
        return terms[:, 0] + terms[:, 1]
