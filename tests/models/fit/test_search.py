"""The search for the hyperparameters: its gradients, and what it keeps."""

import pickle
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import excursions as ex
from excursions.models.fit import _hyperposterior
from excursions.models.fit._design import explore
from excursions.models.fit._mode import Slope

LATTICE = ex.Lattice(*[np.linspace(-0.2, 1.2, 8)] * 2)
RING = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
FIELD = ex.Effect(ex.Matern(LATTICE), ["x", "y"])
EFFECTS = {
    "a slope": {"field": FIELD, "slope": ex.Effect(ex.Matern(LATTICE), ["x", "y"], by="w")},
    "time": {"field": ex.Effect(ex.Matern(LATTICE), ["x", "y"], over=ex.Effect(ex.AR1(), "t"))},
    "constraints": {
        "area": ex.Effect(ex.BYM2(RING), "area"),
        "both": ex.Effect(ex.IID(), "area", over=ex.Effect(ex.RandomWalk(2), "t")),
    },
}

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is coarse")


def survey(size, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((size, 3)), columns=["x", "y", "w"])
    table = table.assign(t=np.arange(size) % 5, area=rng.integers(6, size=size))
    return table.assign(z=np.sin(4 * table.x + table.t / 3) + rng.normal(0, 0.4, size))


class SearchReachedError(Exception):
    pass


def densities(monkeypatch, *arguments, **options):
    """What a fit would search, without the correction for pairs; and from where."""

    def stop(density, starts, max_iterations, *, rough, kept):
        raise SearchReachedError(rough or density, starts[0])

    monkeypatch.setattr(_hyperposterior, "explore", stop)
    monkeypatch.setattr("excursions.models.fit._propagation._ROUGH_TOLERANCE_SDS", 1e-7)
    with pytest.raises(SearchReachedError) as stopped:
        ex.fit(*arguments, **options)
    return stopped.value.args


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(
    "family", ["gaussian", "censored", "poisson", "binomial", "negative_binomial", "gamma"]
)
def test_the_gradient_is_the_slope_of_the_evidence(monkeypatch, family, effects):
    table = survey(90)
    y, options = {
        "gaussian": (table.z, {}),
        "censored": (table.z.clip(0), {"censored": table.z < 0}),
        "binomial": (table.z > 0, {"family": family}),
        "gamma": (np.exp(table.z), {"family": family}),
    }.get(family, (np.exp(table.z + 1).round(), {"family": family}))
    density, start = densities(
        monkeypatch, y, table, EFFECTS[effects], covariates=table[["w"]], **options
    )
    point = start + np.random.default_rng(1).normal(0, 0.3, start.size)
    differences = [
        (density(point + move).height - density(point - move).height) / 2e-3
        for move in 1e-3 * np.eye(start.size)
    ]
    assert_allclose(density(point).gradient(), differences, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial"])
def test_a_kept_factor_changes_no_answer(family):
    table = survey(2000)
    y = table.z if family == "gaussian" else np.exp(2 * table.z).round()

    def answer(model):
        field = model.predict(table[:20])
        return np.vstack([field.mean, field.variance, field.sample(3, 1)])

    effects = {"field": ex.Effect(ex.Matern(LATTICE, range=0.8), ["x", "y"])}
    kept, dropped = (
        ex.fit(y, table, effects, family=family, memory_limit=limit) for limit in (None, 1e9)
    )
    assert_array_equal(answer(pickle.loads(pickle.dumps(kept))), answer(kept))
    assert_allclose(answer(dropped), answer(kept), rtol=1e-9)


def test_a_search_over_many_responses_keeps_to_its_memory_limit():
    """The approximations at all points of the grid would take several times the limit."""
    rng = np.random.default_rng(0)
    at = rng.random(2000)
    y, prior = rng.gamma(20, 1 + at / 20), ex.Matern(np.linspace(0, 1, 6))
    tracemalloc.start()
    try:
        model = ex.fit(y, at, prior, family="gamma", memory_limit=1.2e7)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * 1.2e7
    assert model.hyperparameters["shape"].mean == pytest.approx(20, rel=3 * np.sqrt(2 / 2000))


def test_configurations_that_would_exceed_the_memory_limit_are_refused():
    table = survey(100)
    with pytest.raises(ex.MemoryLimitError):
        ex.fit(table.z, table, EFFECTS["time"], memory_limit=3e6)


def test_a_long_fit_reports_progress_and_can_be_cancelled():
    table, cancel, fractions = survey(300), threading.Event(), []

    def progress(phase, fraction):
        if phase == "fitting":
            fractions.append(fraction)
        if len(fractions) == 20:
            cancel.set()

    with pytest.raises(ex.CancelledError):
        ex.fit(table.z, table, EFFECTS["time"], progress=progress, cancel=cancel)
    assert len(fractions) == 20
    assert (np.diff([0, *fractions, 1]) > 0).all()


def with_a_season(period, amplitude=0.3, noise_sd=0.05):
    times = np.repeat(np.arange(120), 3)
    signal = np.sin(times / 24) + amplitude * np.sin(2 * np.pi * times / period)
    return np.random.default_rng(1).normal(signal, noise_sd), times


@pytest.mark.parametrize("period", [4, 7, 12])
@pytest.mark.parametrize("prior", [ex.RandomWalk(2), ex.Matern(np.arange(120.0))], ids=repr)
def test_a_season_is_not_taken_for_noise(prior, period):
    """A smooth trend with much noise is a mode too. The replicates alone give the noise."""
    y, times = with_a_season(period)
    within = np.sqrt(y.reshape(120, 3).var(axis=1, ddof=1).mean())
    noise_sd = ex.fit(y, times, prior).hyperparameters["noise_sd"].mean
    assert noise_sd == pytest.approx(within, rel=3 / np.sqrt(2 * 240))


def test_short_waves_on_a_surface_are_not_taken_for_noise():
    lattice = ex.Lattice(*[np.arange(24.0)] * 2)
    x, y = lattice.vertices.T
    waves = 0.3 * np.sin(2 * np.pi * x / 5) * np.sin(2 * np.pi * y / 5)
    z = np.random.default_rng(1).normal(np.sin(x / 8) * np.cos(y / 9) + waves, 0.02)
    model = ex.fit(z, lattice.vertices, ex.Matern(lattice))
    assert model.hyperparameters["noise_sd"].upper < waves.std() / 2


@pytest.mark.parametrize(("share", "is_named"), [(0.01, False), (0.04, True), (0.9, True)])
def test_a_second_mode_is_named_if_it_has_notable_mass(share, is_named):
    centres, sd = np.array([[0.0, 0.0], [3.0, 3.0]]), 0.1

    def density(point):
        logs = np.log([1 - share, share]) - np.sum((point - centres) ** 2, axis=1) / (2 * sd**2)
        return Slope(
            special.logsumexp(logs), lambda: special.softmax(logs) @ (centres - point) / sd**2
        )

    design = explore(density, centres + 0.2, 50)
    assert design.points[0] == pytest.approx(centres[int(share > 0.5)], abs=0.01)
    assert design.failure == ("the posterior has several modes" if is_named else None)
