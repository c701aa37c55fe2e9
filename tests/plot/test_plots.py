import datetime
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import dates, pyplot
from matplotlib.colors import to_rgba
from support.figures import color_at
from support.meshes import sphere

import excursions as ex
from excursions import demo, plot

AXIS = np.linspace(0, 1, 8)
LATTICE = ex.Lattice(AXIS, AXIS)
LAYOUTS = {
    "series": ((64,), None),
    "dates": ((64,), np.arange(64).astype("datetime64[D]")),
    "array": ((8, 8), None),
    "lattice": ((8, 8), LATTICE),
    "mesh": ((64,), LATTICE.mesh),
    "surface": ((64,), sphere(64)),
}
HIDE_MATPLOTLIB = "import sys; sys.modules['matplotlib'] = None\n"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def ramp(shape):
    """A field that rises from -4 to 4 along y."""
    mean = 8 * LATTICE.vertices[:, 1] - 4
    return ex.Gaussian(mean.reshape(shape), covariance=0.1 * np.eye(64))


def python(code, folder):
    environment = {**os.environ, "PYTHONPATH": os.path.dirname(ex.__path__[0])}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("question", ["excursions", "contourmap", "simconf", "regions"])
def test_every_result_is_drawn_on_every_layout(question, layout):
    shape, geometry = LAYOUTS[layout]
    arguments = {
        "excursions": {"u": 0},
        "contourmap": {"n_levels": 2, "F": True},
        "simconf": {},
        "regions": {"u": 0, "graph": LATTICE},
    }[question]
    result = getattr(ex, question)(
        ramp(shape), **arguments, subset=np.arange(3, 64), rng=0, n_samples=200
    )
    ax = result.plot(geometry)
    ax.figure.draw_without_rendering()
    assert ax.has_data() or ax.artists
    if layout not in ("series", "dates"):
        assert ax.get_aspect() in (1, "equal")
        assert ax.figure.axes[1].get_ylabel()


@pytest.mark.parametrize("geometry", [LATTICE, LATTICE.mesh])
def test_colours_stand_where_their_values_do(geometry):
    field, blues = ramp((8, 8)), pyplot.get_cmap("Blues")
    above = ex.excursions(field, 0, rng=0)
    sets = ex.continuous(above, geometry)
    for ax in above.plot(geometry), sets.plot(show="F"):
        assert color_at(ax, 0.32, 0.9) == pytest.approx(blues(1.0), abs=0.02)
        assert color_at(ax, 0.32, 0.1) == pytest.approx(blues(0.0), abs=0.02)
    assert color_at(sets.plot(), 0.32, 0.95) == pytest.approx(to_rgba("#D55E00"), abs=0.02)
    contours = ex.contourmap(field, levels=[0], F=True, rng=0)
    ax = contours.plot(geometry, cmap="cividis")
    drawn = [color_at(ax, 0.32, y) for y in (0.1, 0.9)]
    assert np.array(drawn) == pytest.approx(contours.colors("cividis"), abs=0.02)


def test_a_hole_is_not_filled():
    z = np.pad([[1]], 2)
    ax = ex.tricontourmap(ex.Lattice(range(5), range(5)), np.ma.masked_equal(z, 1), [5]).plot()
    assert color_at(ax, 2, 2) == pytest.approx(1)
    assert color_at(ax, 0.5, 0.5) != pytest.approx(1)


def test_a_series_is_drawn_in_the_order_of_its_positions():
    band = ex.simconf(ex.Gaussian([3.0, 1.0, 2.0], covariance=np.eye(3)), rng=0)
    _, ax = pyplot.subplots()
    assert plot.band(band, [30, 10, 20], ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[10, 1], [20, 2], [30, 3]]
    outer, inner = (ribbon.get_paths()[0].vertices[:, 1].max() for ribbon in ax.collections)
    assert (outer, inner) == (band.upper[0], band.pointwise_upper[0])


@pytest.mark.parametrize("layout", ["series", "dates", "lattice", "surface"])
def test_a_legend_of_ones_own_keeps_the_entries(layout):
    shape, geometry = LAYOUTS[layout]
    result = ex.excursions(ramp(shape), 0, rng=0)
    ax = result.plot(geometry, legend=False)
    limits = ax.get_xlim()
    result.plot(geometry, ax=ax)
    for legend in ax.get_legend(), ax.legend():
        names = [text.get_text() for text in legend.get_texts()]
        assert names[-2:] == ["90 % set above 0", "Mean = 0"] and len(set(names)) == len(names)
    ax.figure.draw_without_rendering()
    assert ax.get_xlim() == limits


DAYS = [datetime.datetime(1970, 1, day) for day in (1, 2, 3)]
EAST = datetime.timezone(datetime.timedelta(hours=6))


@pytest.mark.parametrize(
    ("times", "span"),
    [
        (np.arange(3).astype("datetime64[D]"), (0.5, 1.5)),
        (np.arange(3).astype("datetime64[M]"), (15.5, 45)),
        ([day.date() for day in DAYS], (0.5, 1.5)),
        ([day.replace(tzinfo=EAST) for day in DAYS], (0.25, 1.25)),
    ],
)
def test_a_set_in_time_reaches_halfway_to_its_neighbours(times, span):
    ax = ex.excursions(ex.Gaussian([-9.0, 9.0, -9.0], covariance=np.eye(3)), 0).plot(times)
    x = ax.collections[0].get_paths()[0].vertices[:, 0] - dates.date2num(DAYS[0])
    assert (x.min(), x.max()) == pytest.approx(span)


@pytest.mark.parametrize(
    "geometry", [ex.Lattice(5e5 + AXIS, 5e6 + AXIS), np.arange(64).astype("datetime64[h]")]
)
def test_ticks_their_offset_and_the_legend_keep_clear_of_each_other(geometry):
    ax = ex.excursions(ramp((64,)), 0, rng=0).plot(geometry)
    ax.figure.draw_without_rendering()
    assert ax.xaxis.get_offset_text().get_text()
    texts = *ax.get_xticklabels(), ax.xaxis.get_offset_text(), *ax.get_legend().get_texts()
    boxes = [text.get_window_extent() for text in texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_levels_on_a_colour_bar_are_plain_numbers():
    ax = ex.tricontourmap(LATTICE, np.zeros(64), [1000, 1200, 15000]).plot()
    names = [text.get_text() for text in ax.figure.axes[1].get_yticklabels()]
    assert names == ["1000", "1200", "15000"]


def test_a_geometry_that_does_not_fit_is_refused_before_a_figure_opens():
    result, globe = ex.excursions(ramp((64,)), 0, rng=0), LAYOUTS["surface"][1]
    for geometry in np.full(64, np.nan), np.full(64, "NaT", "datetime64[D]"), (AXIS, AXIS[:3]):
        with pytest.raises(ex.ExcursionsError, match="geometry"):
            result.plot(geometry)
    for own, other in (LATTICE, globe), (globe, LATTICE):
        for found in ex.continuous(result, own), ex.tricontourmap(own, result.mean, 0):
            with pytest.raises(ex.InputError, match="surface"):
                found.plot(other)
    with pytest.raises(ex.InputError, match="color"):
        LATTICE.plot(color="no such colour")
    assert not pyplot.get_fignums()


def test_xarray_coordinates_label_the_axes():
    xarray = pytest.importorskip("xarray")
    coords = {"lat": [50, 40], "lon": [0, 10, 20]}
    draws = xarray.DataArray(np.ones((1, 50, 2, 3)), coords, ("chain", "draw", "lat", "lon"))
    ax = ex.excursions(ex.Samples(draws), 0).plot()
    assert (ax.get_xlabel(), ax.get_xlim(), ax.get_ylim()) == ("lon", (-5, 25), (35, 55))


@pytest.mark.parametrize("layout", ["series", "array", "mesh", "surface"])
def test_empty_results_are_drawn(layout):
    shape, geometry = LAYOUTS[layout]
    field = ramp(shape)
    for result in ex.excursions(field, 99, F_limit=0.1), ex.regions(field, 99, graph=LATTICE):
        result.plot(geometry).figure.draw_without_rendering()
    assert len(pyplot.get_fignums()) == 2


def test_surfaces_meshes_and_integrals_are_drawn():
    globe, field = LAYOUTS["surface"][1], ramp((64,))
    sets = ex.continuous(ex.excursions(field, 0, kind="=", rng=0), globe)
    axes = sets.plot(), sets.plot(show="F"), ex.tricontourmap(globe, field.mean, 0).plot()
    assert {ax.name for ax in (*axes, globe.plot())} == {"3d"}
    assert LATTICE.plot().get_xlim() == (0, 1)
    integral = ex.gaussint(ex.Gaussian([0.0], covariance=[[1.0]]), 0)
    assert integral.plot().lines[0].get_xdata() == pytest.approx([0.5])


def test_bad_arguments_are_named():
    result = ex.excursions(ramp((4, 4, 4)), 0, rng=0)
    with pytest.raises(ex.InputError, match="1 or 2 dimensions"):
        result.plot()
    with pytest.raises(ex.InputError, match="result has 64 nodes"):
        result.plot(ex.Lattice([0, 1], [0, 1]))
    with pytest.raises(ex.InputError, match="cmap"):
        result.plot(LATTICE.mesh, cmap="no such map")
    with pytest.raises(ex.InputTypeError, match="Band"):
        plot.band(result)


def test_the_demo_prints_its_set_and_saves_three_panels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    demo.main([])
    printed = capsys.readouterr().out
    assert "# #" in printed and str(tmp_path.resolve() / "excursions_demo.png") in printed
    assert pyplot.imread("excursions_demo.png").std() > 0.1
    assert sum(bool(ax.get_title()) for ax in pyplot.gcf().axes) == 3


def test_without_matplotlib_the_demo_prints_its_set_and_names_the_extra(tmp_path):
    printed = python(HIDE_MATPLOTLIB + "from excursions import demo; demo.main([])", tmp_path)
    assert "# #" in printed and "excursions[plot]" in printed
