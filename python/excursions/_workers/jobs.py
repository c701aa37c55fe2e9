"""The core's batches of samples as tasks."""

from __future__ import annotations

from functools import partial

from .. import _core
from .._run import Run
from .holdings import Holding, Payload
from .pools import Pool
from .spread import spread


class HeldGaussian(Holding):
    """One of the core's Gaussians, which keeps its factor."""

    def __init__(self, core: _core.Gaussian) -> None:
        super().__init__()
        self.core = core
        self.worker = _core.Worker(core)


def control_for(holding: HeldGaussian, run: Run) -> _core.Control:
    """The resources for a call of this holding's Gaussian, with the run's executor among them."""
    if run.executor is None or not holding.can_travel or Pool.of(run.executor).is_own_thread():
        return run.control()
    return run.control(partial(_send, holding, run))


def _send(
    holding: HeldGaussian, run: Run, phase: str, job: bytes, batches: list[bytes]
) -> list[bytes]:
    serve = partial(_serve, holding, Payload(job))
    return spread([(partial(serve, batch), run) for batch in batches], run, phase)


def _serve(holding: HeldGaussian, job: Payload, batch: bytes, run: Run) -> bytes:
    return holding.worker.serve(job.read(), batch, run.control())
