"""`Samples(source, var=)`. The samplers' own objects are in tests/recipes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.recipes import SCHOOLS, as_tree, inference_data

import excursions as ex

DRAWS = np.random.default_rng(1).normal(np.arange(22).reshape(2, 11), size=(300, 2, 11))


def frame(name):
    """With the columns in no order, among others that have a name like theirs."""
    columns = {name(i, j): DRAWS[:, i, j] for i, j in np.ndindex(2, 11)}
    others = dict.fromkeys(["lp__", "ff[1,1]", "f.sd", "f_raw.1.1", "g[1]"], 99.0)
    return pd.DataFrame(columns | others).sample(frac=1, axis=1, random_state=1)


@pytest.mark.parametrize(
    "name",
    [
        lambda i, j: f"f[{i + 1},{j + 1}]",
        lambda i, j: f"f[{i}, {j}]",
        lambda i, j: f"f.{i + 1}.{j + 1}",
        lambda i, j: f"f.{i + 1}.{j + 1}.",
    ],
)
def test_columns_are_put_in_their_shape(name):
    field = ex.Samples(frame(name), var="f")
    assert field.mean == pytest.approx(DRAWS.mean(axis=0))
    lattice = ex.Lattice(10.0 * np.arange(11), [0, 5])
    assert ex.continuous(ex.excursions(field, -9), lattice).polygon.area == 500


def test_indices_and_names_are_kept_and_gaps_are_masked():
    table = pd.DataFrame(DRAWS[:, 0, :3], columns=["r[Oslo,a]", "r[Bergen,a]", "r[Bergen,b]"])
    found = ex.simconf(ex.Samples(table, var="r"), limits="sd").to_xarray()["mean"]
    assert found.sel(r_dim_0="Bergen", r_dim_1="b") == pytest.approx(DRAWS[:, 0, 2].mean())
    assert found.sel(r_dim_0="Oslo", r_dim_1="b").isnull()
    table.columns = ["r[7]", "r[3]", "sigma"]
    found = ex.excursions(ex.Samples(table, var="r"), 0).to_xarray()
    assert found.r_dim_0.values.tolist() == [3, 7]
    assert ex.Samples(table, var="sigma").mean == pytest.approx(DRAWS[:, 0, 2].mean())
    weights = pd.Series(np.arange(300.0))[::-1]
    weighted = ex.Samples(table, weights=weights, var="r")
    assert weighted.mean == pytest.approx(np.average(DRAWS[:, 0, [1, 0]], 0, np.arange(300)))


def test_a_group_is_picked_by_its_path():
    idata = inference_data()
    tree = as_tree(idata)
    for source in idata, tree, idata.posterior, tree["posterior"], dict(idata.posterior):
        field = ex.Samples(source, var="effect")
        assert field.mean == pytest.approx(list(SCHOOLS.values()), abs=4 / np.sqrt(4000))
        assert ex.excursions(field, 0, subset=["Oslo"]).E.sum() == 1
    for source in idata, tree:
        assert not ex.Samples(source, var="prior/effect").mean.any()
        with pytest.raises(ex.InputTypeError, match="var= must pick one of 'effect', 'spread'"):
            ex.Samples(source)
    with pytest.raises(ex.InputError, match=r"\('prior/effect'\), not 'effect'"):
        ex.Samples(xr.DataTree.from_dict({"prior": idata.prior}), var="effect")


@pytest.mark.parametrize(
    ("shape", "is_refused"), [((16, 50), True), ((17, 50), False), ((16, 49), False)]
)
def test_what_looks_like_chains_needs_an_axis(shape, is_refused):
    source = {"f": np.ones((*shape, 3)), "sigma": np.ones(shape)}
    if is_refused:
        with pytest.raises(ex.InputError, match="grouped by chain"):
            ex.Samples(source, var="f")
    assert ex.Samples(source, 0 if is_refused else None, var="f").shape == (shape[1], 3)
    assert ex.Samples(source | {"sigma": np.ones(shape[0])}, var="f").shape == (shape[1], 3)


@pytest.mark.parametrize(
    ("source", "var", "message"),
    [
        (pd.DataFrame(1.0, range(3), ["f[1]", "f[2]", "g.1"]), "h", r"\('f', 'g'\), not 'h'"),
        (pd.DataFrame(1.0, range(3), ["f[1]", "f[1,2]"]), "f", "number of indices"),
        (pd.DataFrame(1.0, range(3), ["f", "f.1"]), "f", "number of indices"),
        (pd.DataFrame(1.0, range(3), ["f[1]", "f.1"]), "f", r"'f\[1\]' more than once"),
        (pd.DataFrame("a", range(3), ["f[1]"]), "f", "real numbers, but holds 'a'"),
        ({"f": DRAWS}, ["f"], "name of one variable"),
        ({}, "f", "it has none"),
        (DRAWS, "f", "leave var out"),
    ],
)
def test_what_cannot_be_picked_says_why(source, var, message):
    with pytest.raises(ex.ExcursionsError, match=message):
        ex.Samples(source, var=var)


def test_weights_in_the_frame_are_not_dropped_in_silence():
    table = pd.DataFrame({"f[1]": DRAWS[:, 0, 0], ".log_weight": DRAWS[:, 0, 1]})
    with pytest.warns(ex.ExcursionsWarning, match="log_weight"):
        ex.Samples(table, var="f")
    ex.Samples(table, weights=np.exp(table[".log_weight"]), var="f")
