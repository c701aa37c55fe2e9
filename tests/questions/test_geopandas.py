"""Results as GeoDataFrames."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import excursions as ex

MEAN = pd.Series([9.0, -9.0, 8.0, -8.0], pd.Index(list("dcba"), name="county"))
FRAME = gpd.GeoDataFrame(
    {"truth": MEAN}, geometry=[shapely.box(k, 0, k + 1, 1) for k in range(4)], crs=32633
)


def above(mean=MEAN):
    return ex.excursions(ex.Gaussian(mean, covariance=1.0), 0, rng=1)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.sort_index(),
        FRAME.iloc[[3, 0]],
        FRAME.iloc[[0, 0, 1]],
        FRAME.sort_index().reset_index(),
        FRAME.sort_index().reset_index(names="NAME"),
        FRAME.sort_index().assign(state="x").set_index("state", append=True),
    ],
)
def test_rows_find_their_nodes_by_label(frame):
    before = frame.copy()
    for result in above(), ex.from_xarray(above().to_xarray()):
        joined = result.to_geopandas(frame)
        assert joined["mean"].equals(frame.truth) and joined.E.equals(frame.truth > 0)
        assert joined[frame.columns].equals(before) and frame.equals(before)


def test_a_row_with_no_node_is_missing(tmp_path):
    joined = above(MEAN[:3]).to_geopandas(FRAME)
    assert joined[joined.E].index.tolist() == ["d", "b"] and joined.loc["a", "E":"G"].isna().all()
    joined.to_file(tmp_path / "joined.gpkg")
    assert gpd.read_file(tmp_path / "joined.gpkg").F.isna().tolist() == [False] * 3 + [True]


def test_position_is_silent_only_where_there_are_no_labels_to_match():
    numbered = xr.DataArray(MEAN.values, {"f_dim_0": range(4)})
    for mean in MEAN.values, numbered, numbered.assign_coords(f_dim_0=range(1, 5)):
        for frame in FRAME, FRAME.reset_index(), FRAME.geometry:
            assert above(mean).to_geopandas(frame)["mean"].tolist() == MEAN.tolist()
    for mean, frame in (
        (MEAN, FRAME.reset_index(drop=True)),
        (numbered, FRAME.set_axis([3, 1, 2, 0])),
    ):
        with pytest.warns(ex.ExcursionsWarning, match="goes by position"):
            assert above(mean).to_geopandas(frame)["mean"].tolist() == MEAN.tolist()
    with pytest.raises(ex.InputError, match=r"3 rows.*4 nodes.*lacks d"):
        above().to_geopandas(FRAME.iloc[:3].set_axis(list("xyz")))


def test_codes_are_found_in_any_column_but_row_numbers_are_doubted():
    codes = FRAME.assign(code=[37009, 37005, 37171, 37053]).reset_index(drop=True)
    joined = above(codes.set_index("code").truth.rename_axis(None)).to_geopandas(codes[::-1])
    assert joined["mean"].equals(joined.truth)
    result, high = above(codes.truth), codes[codes.truth > 0]
    assert result.to_geopandas(high).E.all() and above(high.truth).to_geopandas(codes).E.sum() == 2
    from_one = above(xr.DataArray(MEAN.values, {"area": range(1, 5)}))
    for found, frame in (result, high.reset_index(drop=True)), (from_one, codes[1:]):
        with pytest.warns(ex.ExcursionsWarning, match="may only number the rows"):
            found.to_geopandas(frame)


def test_the_frames_own_columns_keep_their_names():
    with pytest.warns(ex.ExcursionsWarning, match="'E': 'E__'"):
        joined = above().to_geopandas(FRAME.assign(E=2.5, E_=1))
    assert (joined.E == 2.5).all() and joined.E__.equals(MEAN > 0)


GRID = xr.DataArray([[9.0, 9, -9, -9]] * 2, {"y": [5e6 + 10, 5e6], "x": 5e5 + 10 * np.arange(4)})


def test_the_nodes_of_a_grid_are_points_or_the_rows_of_a_frame():
    result = above(GRID.rio.write_crs(32633))
    points = result.to_geopandas()
    assert points.crs == 32633 and set(points[points.E].geometry.x) == {5e5, 5e5 + 10}
    cells = points[["geometry"]].set_index(
        [points.geometry.x.rename("x"), points.geometry.y.rename("y")]
    )
    joined = result.to_geopandas(cells.sort_index())
    assert joined.E.equals(joined.geometry.x < 5e5 + 15)


@pytest.mark.parametrize(
    ("kind", "sides"), [(">", ["above"]), ("!=", ["below", "above"]), ("=", ["contour"])]
)
def test_polygons_have_a_row_each_and_lie_in_the_right_place(kind, sides):
    with_attribute = GRID.assign_attrs(crs="EPSG:32633")
    sets = ex.continuous_excursions(
        ex.Gaussian(with_attribute, covariance=1.0), 0, kind=kind, rng=1
    )
    table = sets.to_geopandas()
    assert table.side.tolist() == sides and table.union_all().equals(sets.polygon)
    assert (table.coverage == sets.coverage).all() and table.crs == 32633
    # The central meridian of zone 33 is 15 degrees east.
    assert sets.to_geopandas(crs=4326).total_bounds[0] == pytest.approx(15, abs=1e-3)


def test_a_crs_is_given_to_polygons_that_have_none():
    lattice = ex.Lattice(GRID.x.values, GRID.y.values)
    contours = ex.contourmap(ex.Gaussian(GRID.values, covariance=1.0), levels=[0], F=True)
    for result in ex.continuous(contours, lattice), ex.tricontourmap(lattice, GRID.values, [0]):
        table = result.to_geopandas(crs=32633)
        assert result.to_geopandas().crs is None and table.crs == 32633
        assert table.total_bounds[0] == 5e5 and table.upper[0] == table.lower[1] == 0
    placed = GRID.rio.write_crs(32633)
    assert ex.tricontourmap(ex.Lattice(placed.x, placed.y), GRID, [0]).to_geopandas().crs == 32633


def test_what_has_no_place_says_what_to_pass():
    with pytest.raises(ex.InputError, match="needs a frame"):
        above().to_geopandas()
    with pytest.raises(ex.InputError, match="no nodes"):
        ex.gaussint(ex.Gaussian([0.0], covariance=1.0), 0).to_geopandas(FRAME)
    for frame in "EPSG:4326", pd.DataFrame(FRAME), FRAME.drop(columns="geometry"):
        with pytest.raises(ex.InputTypeError, match="GeoDataFrame"):
            above().to_geopandas(frame)
    with pytest.raises(ex.InputError, match="EPSG:32633"):
        above().to_geopandas(FRAME, crs="no such thing")
