"""Regions on periodic grids, and on longitudes in any order."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import excursions as ex


def certain(mask):
    return ex.Gaussian(20.0 * mask - 10, covariance=1.0)


def parts(labels):
    return {frozenset(np.flatnonzero(labels == k)) for k in range(1, labels.max() + 1)}


def periodic_parts(mask, axes):
    """Give each node the greatest number that it can reach by rolling the array."""
    labels, before = ndimage.label(mask)[0], None
    while not np.array_equal(labels, before):
        before = labels
        for axis, step in [(axis, step) for axis in axes for step in (1, -1)]:
            rolled = np.maximum(labels, np.roll(labels, step, axis)) * mask
            pieces, count = ndimage.label(mask)
            labels = np.r_[0, ndimage.maximum(rolled, pieces, range(1, count + 1))][pieces]
    return parts(labels.astype(int)) - {frozenset()}


@pytest.mark.parametrize(
    ("shape", "wrap"),
    [((12,), 0), ((7, 9), -1), ((7, 9), (0, 1)), ((1, 9), [0, 1]), ((3, 4, 5), 1)],
)
def test_the_regions_of_a_certain_field_are_its_periodic_components(shape, wrap):
    for seed in range(10):
        mask = np.random.default_rng(seed).random(shape) < 0.5
        found = ex.regions(certain(mask), 0, wrap=wrap, rng=1)
        assert parts(found.labels) == periodic_parts(mask, np.atleast_1d(wrap))


def band_of(lon):
    return xr.DataArray(np.ones((2, len(lon))), {"lat": [0, 10], "lon": lon})


TURN = np.arange(0, 360, 10.0)


@pytest.mark.parametrize(
    "lon",
    [
        TURN,
        TURN - 180,
        (TURN + 180) % 360 - 180,
        np.roll(TURN, 7),
        np.random.default_rng(1).permutation(TURN),
    ],
)
@pytest.mark.parametrize("with_lattice", [False, True])
def test_both_meridians_are_crossed_whatever_the_order(lon, with_lattice):
    grid = band_of(lon)
    mask = grid * (np.abs(np.cos(np.radians(grid.lon))) > 0.9)
    graph = ex.Lattice(np.sort(lon), [0, 10]) if with_lattice else None
    for field in certain(mask), certain(mask.T):
        found = ex.regions(field, 0, graph=graph, wrap="lon", rng=1)
        assert np.bincount(found.labels.ravel())[1:].tolist() == [10, 10]


@pytest.mark.parametrize("lon", [[0, 10, 20, 340, 350], [-180, -170, -160, 160, 170]])
def test_a_window_across_the_end_of_the_range_is_in_one_piece(lon):
    middle, ends = (certain(band_of(lon) * each) for each in ([1, 0, 0, 0, 1], [0, 0, 1, 1, 0]))
    assert ex.regions(middle, 0, rng=1).labels.max() == 1
    assert ex.regions(ends, 0, rng=1).labels.max() == 2
    west, _, east, _ = ex.continuous(ex.excursions(middle, 0)).polygon.bounds
    assert (west % 360, east - west) == pytest.approx((lon[-1], 10), abs=0.1)
    with pytest.warns(ex.ExcursionsWarning, match="do not go all round"):
        ex.regions(ends, 0, wrap="lon", rng=1)


def test_a_mask_and_points_may_count_longitudes_the_other_way():
    field, other = certain(band_of(TURN)), band_of(TURN - 180)
    found = ex.excursions(field, 0, subset=(other.lon < 0) & (other.lon > -35))
    assert TURN[found.E[0]].tolist() == [330, 340, 350]
    sets = ex.continuous(found)
    assert sets.F([[-15, 5], [345, 5], [165, 5]]).tolist() == [1, 1, 0]
    assert ex.Lattice(TURN, [0, 10]).contains([[-15, 5], [345, 5]]).tolist() == [False, True]


def test_one_missing_column_is_no_whole_turn_but_a_repeated_one_is():
    ex.regions(certain(band_of(np.r_[TURN, 360])), 0, wrap="lon", rng=1)
    with pytest.warns(ex.ExcursionsWarning, match="do not go all round"):
        ex.regions(certain(band_of(TURN[1:])), 0, wrap="lon", rng=1)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [("long", r"not among .*'lat', 'lon'"), (2, "out of range"), (True, "must be an int")],
)
def test_a_wrong_axis_is_named(wrap, message):
    with pytest.raises(ex.ExcursionsError, match=f"wrap .*{message}"):
        ex.regions(certain(band_of(TURN)), 0, wrap=wrap)
