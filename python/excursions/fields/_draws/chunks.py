"""Draws in a Dask array. Dask is imported only once one has been given."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import numpy as np

from ... import _core
from ..._arrays import Ints
from ..._run import Run
from .block import Array, Block, Pass, readable

# A pass goes in rounds, each of which holds about this share of the draws or of the cluster's
# memory, whichever is less. The bounds in bytes are for small arrays and for a single machine.
_ROUND_SHARE, _SMALLEST_ROUND, _LARGEST_LOCAL_ROUND = 1 / 8, 16e6, 1e9
_SLABS_PER_ROUND = 4
_POLL_SECONDS = 0.05

_Item = TypeVar("_Item")


class _Part(NamedTuple):
    """The wanted draws, or nodes, that lie in one chunk along their axes."""

    chunk: tuple[int, ...]
    positions: Ints
    local: Ints


class _Job(NamedTuple):
    draws: Ints
    nodes: Ints
    delayed: Any


@dataclass(frozen=True)
class Chunked:
    """A Dask array whose first `draw_axes` axes count the draws."""

    array: Any
    draw_axes: int

    def map(self, task: Pass, run: Run) -> Iterator[tuple[Ints, Ints, Any]]:
        draw_parts = _partition(task.draws, self.array.chunks[: self.draw_axes])
        node_parts = _partition(task.nodes, self.array.chunks[self.draw_axes :])
        client = _client(self.array)
        plan = self._by_slab if task.whole_nodes and len(draw_parts) > 1 else self._by_chunk
        done = 0.0
        for jobs in plan(task, draw_parts, node_parts, self._round_bytes(client, run)):
            share = sum(len(job.draws) * len(job.nodes) for job in jobs)
            report = partial(run.report, task.phase, done / len(task.draws) / len(task.nodes))
            results = _compute([job.delayed for job in jobs], client, run, report)
            done += share
            for job, result in zip(jobs, results, strict=True):
                yield job.draws, job.nodes, result

    def _round_bytes(self, client: Any, run: Run) -> float:
        limits = [] if client is None else list(client.run(_worker_memory).values())
        room = _ROUND_SHARE * sum(limits) if limits and all(limits) else _LARGEST_LOCAL_ROUND
        wanted = max(_ROUND_SHARE * self.array.nbytes, _SMALLEST_ROUND)
        return min(wanted, room, (run.memory_limit or math.inf) / 4)

    def _by_chunk(
        self, task: Pass, draw_parts: list[_Part], node_parts: list[_Part], budget: float
    ) -> Iterator[list[_Job]]:
        """Each chunk is a block, and is read once."""
        chunks = self.array.to_delayed()
        draw_arguments = [_rows(task.per_draw, part.positions) for part in draw_parts]
        sized = []
        for nodes in node_parts:
            node_arguments = _rows(task.per_node, nodes.positions)
            for draws, arguments in zip(draw_parts, draw_arguments, strict=True):
                block = partial(
                    Block, draw_axes=self.draw_axes, draws=draws.local, nodes=nodes.local
                )
                work = partial(_on_chunk, task.work, block, node_arguments + arguments)
                chunk = chunks[draws.chunk + nodes.chunk]
                job = _Job(draws.positions, nodes.positions, _delayed(task.phase, work)(chunk))
                sized.append((_result_bytes(len(job.draws), len(job.nodes)), job))
        return _rounds(sized, budget)

    def _by_slab(
        self, task: Pass, draw_parts: list[_Part], node_parts: list[_Part], budget: float
    ) -> Iterator[list[_Job]]:
        """Each block is a slab of a few nodes, cut from all their chunks.

        A chunk is read again in each round that needs it: a rechunk would hold or spill all draws.
        """
        chunks, everything = self.array.to_delayed(), np.arange(len(task.draws))
        node_bytes = len(task.draws) * self.array.dtype.itemsize
        width = max(1, int(budget / _SLABS_PER_ROUND / node_bytes))
        slabs = [
            _Part(part.chunk, part.positions[start:][:width], part.local[start:][:width])
            for part in node_parts
            for start in range(0, len(part.local), width)
        ]
        rows = [part.positions for part in draw_parts]
        for batch in _rounds(((len(slab.local) * node_bytes, slab) for slab in slabs), budget):
            jobs = []
            for chunk in dict.fromkeys(slab.chunk for slab in batch):
                inside = [slab for slab in batch if slab.chunk == chunk]
                cut = partial(_cut, self.draw_axes, [slab.local for slab in inside])
                cuts = [
                    _delayed("cut", partial(cut, draws.local))(chunks[draws.chunk + chunk])
                    for draws in draw_parts
                ]
                for index, slab in enumerate(inside):
                    arguments = _rows(task.per_node, slab.positions) + task.per_draw
                    work = _delayed(task.phase, partial(_on_slab, task.work, rows, arguments))
                    pieces = (pieces[index] for pieces in cuts)
                    jobs.append(_Job(everything, slab.positions, work(*pieces)))
            yield jobs


def _partition(flat: Ints, chunks: Sequence[Sequence[int]]) -> list[_Part]:
    """Sort flat indices into the chunks that hold them."""
    indices = np.unravel_index(flat, [sum(sizes) for sizes in chunks])
    which, local = [], np.zeros_like(flat)
    for index, sizes in zip(indices, map(np.array, chunks), strict=True):
        ends = np.cumsum(sizes)
        which.append(chunk := np.searchsorted(ends, index, side="right"))
        local = local * sizes[chunk] + index - (ends - sizes)[chunk]
    key = np.ravel_multi_index(which, [len(sizes) for sizes in chunks])
    order = np.argsort(key, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(flat) else []
    return [_Part(tuple(int(k[group[0]]) for k in which), group, local[group]) for group in groups]


def _rows(arguments: tuple[Array, ...], positions: Ints) -> tuple[Array, ...]:
    return tuple(argument[positions] for argument in arguments)


def _result_bytes(draws: int, nodes: int) -> float:
    """Roughly what a block sends back: a bit for each value, or a few numbers for each fold."""
    return draws * nodes / 8 + 100 * (draws + nodes)


def _rounds(sized: Iterable[tuple[float, _Item]], budget: float) -> Iterator[list[_Item]]:
    batch: list[_Item] = []
    held = 0.0
    for size, item in sized:
        if batch and held + size > budget:
            yield batch
            batch, held = [], 0.0
        batch.append(item)
        held += size
    if batch:
        yield batch


def _delayed(name: str, function: Callable[..., Any]) -> Any:
    """A lazy call. Arrays bound in `function` are neither hashed nor searched for Dask objects."""
    import dask

    lazy = dask.delayed(function, pure=False, traverse=False)
    return partial(lazy, dask_key_name=f"excursions-{name}-{uuid4().hex}")


def _on_chunk(
    work: Callable[..., Any], block: Callable[..., Block], arguments: tuple[Array, ...], chunk: Any
) -> Any:
    # Dask has its own threads.
    return work(block(readable(chunk)), _core.Control(threads=1), *arguments)


def _cut(draw_axes: int, slabs: list[Ints], draws: Ints, chunk: Any) -> list[Array]:
    chunk = readable(chunk)
    return [Block(chunk, draw_axes, draws, nodes).values() for nodes in slabs]


def _on_slab(
    work: Callable[..., Any], rows: list[Ints], arguments: tuple[Array, ...], *pieces: Array
) -> Any:
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    slab = np.empty((sum(map(len, rows)), pieces[0].shape[1]), dtype)
    for positions, piece in zip(rows, pieces, strict=True):
        slab[positions] = piece
    block = Block(slab, 1, np.arange(slab.shape[0]), np.arange(slab.shape[1]))
    return work(block, _core.Control(threads=1), *arguments)


def _worker_memory(dask_worker: Any) -> int | None:
    return dask_worker.memory_manager.memory_limit


def _client(array: Any) -> Any:
    """The distributed client that Dask would use, if any."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(collections=[array]), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def _compute(jobs: list[Any], client: Any, run: Run, report: Callable[[], None]) -> Sequence[Any]:
    """Compute as Dask is set up to, calling `report`, which may raise, every so often."""
    import dask

    report()
    if client is None:
        before_each_task = (None, None, lambda *_: report(), None, None)
        return dask.compute(*jobs, callbacks=[before_each_task], num_workers=run.threads)

    import distributed

    if _inside_worker():  # Only `compute` frees the worker's thread while it waits.
        return dask.compute(*jobs)
    futures = client.compute(jobs)
    try:
        while not all(future.done() for future in futures):
            with contextlib.suppress(distributed.TimeoutError):
                distributed.wait(futures, timeout=_POLL_SECONDS)
            report()
        return client.gather(futures)
    except BaseException:
        client.cancel(futures)
        raise


def _inside_worker() -> bool:
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True
