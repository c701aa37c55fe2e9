"""Figures of results with labels, and what makes a figure fit to print."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from matplotlib import dates, pyplot
from matplotlib.colors import LogNorm, to_rgba
from support.figures import color_at, legend_of
from support.meshes import sphere

import excursions as ex

GREY = pytest.approx(to_rgba("0.85"), abs=0.02)
DARK_BLUE = pytest.approx(pyplot.get_cmap("Blues")(1.0), abs=0.02)
LIGHT_BLUE = pytest.approx(pyplot.get_cmap("Blues")(0.0), abs=0.02)
RAMP = np.tile(np.linspace(-8, 8, 9), (9, 1))
LATTICE = ex.Lattice(range(9), range(9))
BOXES = gpd.GeoSeries([shapely.box(x, y, x + 1, y + 1) for y in range(9) for x in range(9)])
QUESTIONS = {
    "above": lambda field: ex.excursions(field, 0.5, rng=1),
    "apart": lambda field: ex.excursions(field, 0.5, kind="!=", rng=1),
    "near": lambda field: ex.excursions(field, 0.5, kind="=", rng=1),
    "band": lambda field: ex.simconf(field, rng=1, n_samples=64),
    "confidence": lambda field: ex.confidence_sets(field, 0.5, rng=1, n_samples=64),
    "contours": lambda field: ex.contourmap(field, levels=[0.5], F=True, rng=1),
    "regions": lambda field: ex.regions(field, 0.5, wrap=0, rng=1),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def gaussian(mean):
    return ex.Gaussian(mean, covariance=0.1)


def above(mean):
    return ex.excursions(gaussian(mean), 0, rng=1)


@pytest.mark.parametrize("extent", [(7e3, 5e3), (4e4, 3e4), (3e5, 1e5), (2e4, 1.5e5), (600, 600)])
@pytest.mark.parametrize("origin", [(5e5, 5.5e6), (-1.23e7, 4e6)])
@pytest.mark.parametrize("panels", [0, 3])
def test_ticks_in_metres_keep_clear_of_each_other(extent, origin, panels):
    lattice = ex.Lattice(*(a + np.linspace(0, b, 9) for a, b in zip(origin, extent, strict=True)))
    ax = pyplot.subplots(1, panels, figsize=(9, 3), layout="compressed")[1][0] if panels else None
    ax = above(RAMP).plot(lattice, ax=ax)
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    shown = [text for text in ax.get_xticklabels() if low <= text.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in shown]
    assert boxes and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_ticks_of_ones_own_stay():
    _, ax = pyplot.subplots()
    ax.set_xticks([1, 2.5])
    assert above(RAMP).plot(LATTICE, ax=ax).get_xticks().tolist() == [1, 2.5]


@pytest.mark.parametrize("geometry", [LATTICE, LATTICE.mesh, BOXES.translate(-0.5, -0.5), "exact"])
def test_above_and_below_have_two_colours_and_the_legend_has_the_level(geometry):
    if isinstance(geometry, str):
        ax = ex.continuous_excursions(gaussian(RAMP), 0.5, LATTICE, kind="!=", rng=1).plot(show="F")
    else:
        ax = QUESTIONS["apart"](gaussian(RAMP)).plot(geometry)
    below, over = color_at(ax, 1.1, 4.2), color_at(ax, 7.1, 4.2)
    assert below[2] > below[0] + 0.3 and over[0] > over[2] + 0.3
    assert legend_of(ax)[:2] == ["90 % set above 0.5", "90 % set below 0.5"]


@pytest.mark.parametrize(
    ("lon", "east", "west"),
    [
        (np.r_[0:180:30, -180:0:30], 90, -90),
        (np.roll(np.arange(0, 360, 30), 5), 90, 270),
        (np.r_[0:50:10, 320:360:10], 30, -30),
        (np.r_[-180:-130:10, 140:180:10], 150, 210),
    ],
)
def test_longitudes_lie_where_they_are_in_any_order(lon, east, west):
    mean = xr.DataArray([99 * np.sin(np.radians(lon)) - 1] * 3, {"lat": [10, -10, 0], "lon": lon})
    ax = above(mean).plot()
    assert ax.get_xlabel() == "lon" and ax.get_ylim() == (-15, 15)
    assert color_at(ax, east, 3) == DARK_BLUE and color_at(ax, west, 3) == LIGHT_BLUE


@pytest.mark.parametrize("calendar", ["360_day", "noleap", "julian"])
def test_the_dates_of_a_model_are_dates(calendar):
    time = xr.date_range("2030", periods=9, freq="MS", calendar=calendar, use_cftime=True)
    ax = above(xr.DataArray(RAMP[0], {"time": time})[::-1]).plot()
    assert [dates.num2date(x).strftime("%Y-%m") for x in ax.get_xlim()] == ["2030-01", "2030-09"]
    ax = above(xr.DataArray(RAMP.T, {"time": time, "depth": np.arange(9) * 100})).plot()
    assert color_at(ax, dates.date2num(np.datetime64("2030-08-05")), 420) == DARK_BLUE


def test_early_years_and_lead_times_are_numbers_with_their_unit():
    time = xr.date_range("0001", periods=9, freq="YS", calendar="noleap", use_cftime=True)
    for values, name, limits in (
        (time, "t (year)", (1, 9)),
        (pd.to_timedelta(np.arange(9) * 9, "h"), "t (hours)", (0, 72)),
        (pd.to_timedelta(np.arange(9) * 12, "h"), "t (days)", (0, 4)),
    ):
        ax = above(xr.DataArray(RAMP[0], {"t": values})).plot()
        ax.figure.draw_without_rendering()
        assert (ax.get_xlabel(), ax.get_xlim()) == (name, limits)


NAMES = ["Oslo", r"$\notacommand{$", "a $x$ b", "<b>", "_1", "two\nlines", "ø", "%", "x" * 500]


@pytest.mark.parametrize("question", QUESTIONS)
def test_names_get_a_forest_plot_and_stay_text(question):
    result = QUESTIONS[question](gaussian(pd.Series(RAMP[0], pd.Index(NAMES, name="$_^$"))))
    for ax in result.plot(), ex.from_xarray(result.to_xarray()).plot():
        ax.figure.draw_without_rendering()
        shown = [text.get_text().replace(r"\$", "$") for text in ax.get_yticklabels()]
        assert shown[:5] == NAMES[:5] and ax.yaxis_inverted()
        assert all(
            line.get_linestyle() == "None" or len(set(line.get_xdata())) == 1 for line in ax.lines
        )


def test_a_second_forest_plot_keeps_each_name_in_its_row():
    ax = QUESTIONS["band"](gaussian(pd.Series([0.0, 5, 10], list("abc")))).plot()
    QUESTIONS["band"](gaussian(pd.Series([11.0, 7, 1], list("cda")))).plot(ax=ax, color="C1")
    assert [text.get_text() for text in ax.get_yticklabels()] == list("abcd")
    _, second = (line for line in ax.lines if len(line.get_xdata()))
    np.testing.assert_equal(second.get_xydata().T, [[1, np.nan, 11, 7], range(4)])


def test_a_forest_plot_has_each_names_own_limits_and_room_for_many():
    band = QUESTIONS["band"](gaussian(RAMP[0]))
    bars = band.plot(NAMES).collections[0].get_paths()
    assert [(bar.get_extents().x0, bar.get_extents().x1) for bar in bars] == list(
        zip(band.lower, band.upper, strict=True)
    )
    for count in 60, 400:
        ax = above(pd.Series(np.ones(count) * 9, [f"site {k}" for k in range(count)])).plot()
        ax.figure.draw_without_rendering()
        boxes = [text.get_window_extent() for text in ax.get_yticklabels()]
        assert len(boxes) >= 60 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("geometry", [LATTICE, LATTICE.mesh, BOXES.translate(-0.5, -0.5)])
def test_what_has_no_data_is_grey_in_every_map(question, geometry):
    mean = RAMP.copy()
    mean[3:6, 3:6] = np.nan
    result = QUESTIONS[question](gaussian(mean))
    axes = [result.plot(geometry)]
    if question in ("near", "contours") and geometry is LATTICE:
        axes += [ex.continuous(result, geometry).plot(show=show) for show in ("sets", "F")]
    for ax in axes:
        assert color_at(ax, 4.3, 3.8) == GREY and color_at(ax, 4.3, 0.8) != GREY
        assert legend_of(ax)[-1] == "Masked"


def test_a_choropleth_goes_by_label_and_keeps_holes():
    ring = shapely.Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], [[(1, 1), (2, 1), (2, 2), (1, 2)]])
    bow = shapely.Polygon([(4, 0), (6, 3), (6, 0), (4, 3)])
    shapes = [ring, bow, shapely.box(7, 0, 9, 3), shapely.box(10, 0, 12, 3), None]
    frame = gpd.GeoDataFrame({"name": list("abcde")}, geometry=shapes)
    ax = above(pd.Series({"e": 9, "c": -9.0, "b": 9, "a": 9})).plot(frame)
    assert color_at(ax, 0.5, 0.5) == DARK_BLUE and color_at(ax, 1.5, 1.5) == pytest.approx(1)
    assert color_at(ax, 8, 1) == LIGHT_BLUE and color_at(ax, 11, 1) == GREY


@pytest.mark.parametrize("question", QUESTIONS)
def test_points_and_lines_are_drawn_in_any_form(question):
    result, xy = QUESTIONS[question](gaussian(RAMP.ravel())), LATTICE.vertices
    frame = pd.DataFrame({"lat": xy[:, 1], "lon": xy[:, 0]})
    colors = [color_at(result.plot(points), 7, 1) for points in (xy, shapely.points(xy), frame)]
    assert np.ptp(colors, axis=0) == pytest.approx(0) and colors[0].min() < 0.99
    result.plot(BOXES.boundary).figure.draw_without_rendering()


def test_coordinates_that_are_not_axes_make_a_map():
    x, y = LATTICE.vertices.T.reshape(2, 9, 9)
    curved = xr.DataArray(
        RAMP, {"lon": (("j", "i"), 50 - x), "lat": (("j", "i"), y + x / 4)}, ("j", "i")
    )
    for mean in curved, curved.stack(cell=("j", "i")):
        ax = above(mean).plot()
        assert color_at(ax, 43, 5.75) == DARK_BLUE and ax.get_ylabel() == "lat"


def test_a_slice_is_picked_by_label():
    mean = xr.DataArray([RAMP, -RAMP], {"season": ["wet", "dry"], "y": range(9), "x": range(9)})
    assert color_at(above(mean).plot(sel={"season": "dry"}), 1, 4) == DARK_BLUE
    assert color_at(above(mean.values).plot(LATTICE, sel={"dim_0": 0}), 1, 4) == LIGHT_BLUE
    with pytest.raises(ex.InputError, match=r"sel=\{'season'"):
        above(mean).plot()
    for sel in {"season": "hot"}, {"year": 1}, {"x": slice(20, 30)}:
        with pytest.raises(ex.InputError, match="sel picks no node"):
            above(mean).plot(sel=sel)


def test_a_surface_stands_out_from_the_page_and_shows_its_set():
    globe = sphere(600)
    for sign in 1, -1:
        ax = above(20 * (sign * globe.vertices[:, 1] - 0.7)).plot(
            globe, colorbar=False, legend=False
        )
        ax.figure.canvas.draw()
        image = np.asarray(ax.figure.canvas.buffer_rgba())[..., :3] / 255
        row = image[len(image) // 2]
        on_globe = np.flatnonzero(row.min(axis=1) < 0.99)
        assert row[on_globe[0] + 2 : on_globe[-1] - 1].max() < 0.93
        assert row[int(on_globe.mean())].max() < 0.5


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize(
    "geometry", [LATTICE, LATTICE.mesh, BOXES, sphere(81), np.arange(81), list(map(str, range(81)))]
)
def test_options_reach_matplotlib(question, geometry):
    result = QUESTIONS[question](gaussian(RAMP))
    ax = result.plot(geometry, gid="ours", alpha=0.5, lw=0.1, figsize=(4, 3))
    assert {artist.get_alpha() for artist in ax.findobj(lambda a: a.get_gid() == "ours")} == {0.5}
    assert ax.figure.get_size_inches().tolist() == [4, 3]
    pyplot.close("all")
    with pytest.raises(ex.InputTypeError, match="no_such_option"):
        result.plot(geometry, no_such_option=1)
    assert not pyplot.get_fignums()


def test_options_reach_polygons_meshes_and_colour_scales():
    sets = ex.continuous(above(RAMP), LATTICE)
    integral = ex.gaussint(gaussian([0.0]), 0)
    for draw in sets.plot, ex.tricontourmap(LATTICE, RAMP, [0]).plot, LATTICE.plot, integral.plot:
        assert draw(gid="ours", zorder=7).findobj(lambda artist: artist.get_gid() == "ours")
    assert color_at(sets.plot(color="red"), 7.3, 4.7) == pytest.approx([1, 0, 0, 1])
    for ax in above(RAMP).plot(vmin=0.8), sets.plot(show="F", vmin=0.8):
        assert ax.figure.axes[1].get_ylim() == (0.8, 1)
    assert above(RAMP).plot(norm=LogNorm(0.01, 1)).figure.axes[1].get_yscale() == "log"
    ax = QUESTIONS["band"](gaussian(RAMP[0])).plot(color="red", label="Treated")
    assert legend_of(ax)[-1] == "Treated" and ax.collections[0].get_facecolor()[0, 0] == 1
