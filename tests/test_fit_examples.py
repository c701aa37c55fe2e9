"""The examples that fit a model, run as a user runs them."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from exact_posterior import AreaSpectrum, Model
from scipy import stats
from scipy.special import logit

import excursions as ex

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def run(name, *arguments, cwd):
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-W", "error::UserWarning", EXAMPLES / name, *arguments]
    environment = os.environ | {"PYTHONPATH": str(Path(ex.__file__).parent.parent)}
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def output_of(name, *arguments, cwd):
    done = run(name, *arguments, "--output", "figure.png", cwd=cwd)
    assert done.returncode == 0, done.stderr
    assert (cwd / "figure.png").read_bytes().startswith(b"\x89PNG")
    return done.stdout


def numbers(pattern, text):
    return np.array(re.findall(pattern, text), dtype=float)


@pytest.fixture(scope="module")
def read_columns():
    spec = importlib.util.spec_from_file_location("csv_columns", EXAMPLES / "csv_columns.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.read_columns


@pytest.fixture
def csv_dir(data_dir, tmp_path):
    """A folder with nothing but the files that the manual tells how to write."""
    for name in "tokyo.csv", "parana_stations.csv", "parana_border.csv":
        shutil.copyfile(data_dir / name, tmp_path / name)
    return tmp_path


def test_tokyo_has_the_bands_of_inlas_draws(data_dir, csv_dir, tmp_path):
    text = output_of("tokyo.py", csv_dir, cwd=tmp_path)
    ours = logit(numbers(r"15 \w+ +(\S+)-(\S+) +(\S+)-(\S+)", text).T)
    fit = json.loads((data_dir / "expected.json").read_bytes())["fits"]["tokyo"]
    draws = fit["targets"]["predictor"]["draws"]
    days = [date(1984, month, 15).timetuple().tm_yday - 1 for month in range(1, 13)]
    inla = np.array([draws["band"][key] for key in ("a_marginal", "b_marginal", "a", "b")])[:, days]
    # INLA's uneven grid of hyperparameters puts its mean up to 0.4 sd from the exact posterior's.
    for band in np.s_[:2], np.s_[2:]:
        shift = (ours[band] - inla[band]).mean(axis=0) / np.take(draws["sd"], days)
        assert np.abs(shift).max() < 0.4
        assert np.diff(ours[band], axis=0) == pytest.approx(np.diff(inla[band], axis=0), rel=0.1)


def test_parana_gives_the_set_of_inlas_draws(csv_dir, tmp_path):
    text = output_of("parana.py", csv_dir, cwd=tmp_path)
    sizes = numbers(r"(\d+) of 1535 points", text)
    assert sizes == pytest.approx([137], abs=2 + 0.03 * 137)
    # A polygon between the points is about as large as INLA's cells, less the rim at the border.
    assert numbers(r"(\S+) % of the state", text) == pytest.approx([100 * 137 / 1535], rel=0.25)
    one, two, three = numbers(r"P2 for \d levels?: (\S+)", text)
    # P2 of two levels depends much on the mesh. The tests of `fit` compare it on INLA's.
    assert one > 0.999 > two > 0.002 > three


def test_terrain_fails_its_check_and_claims_less_sea_than_the_pointwise_answer(tmp_path):
    text = output_of("terrain.py", "--surveys", "10", cwd=tmp_path)
    assert text.count("ModelCheck(failed") >= 9
    path = pytest.importorskip("matplotlib.cbook").get_sample_data("topobathy.npz", asfileobj=False)
    with np.load(path) as sample:
        land = np.sum(sample["topo"][::2, ::2] > 0)
    assert numbers(r"(\d+) of \d+ cells", text) == [land]
    counts = numbers(r"(\d+) cells, (\d+) wrong", text).reshape(10, 4)
    for pointwise, pointwise_wrong, joint, wrong in counts:
        # Soundings alone, without a model, would find at most the land that was sounded.
        assert 600 < joint - wrong < pointwise - pointwise_wrong <= land
        assert wrong / joint < pointwise_wrong / pointwise < 0.1
    assert f"joint set held in {np.sum(counts[:, 3] == 0)}\n" in text


def test_hills_pass_the_check_and_the_set_holds_on_held_out_cells(tmp_path):
    text = output_of("hills.py", "--surveys", "5", cwd=tmp_path)
    assert text.count("ModelCheck(passed") == 5
    _, pointwise_wrong, joint, wrong = numbers(r"(\d+) cells, (\d+) wrong", text).reshape(5, 4).T
    assert pointwise_wrong.all()
    assert joint.min() > 500
    assert np.count_nonzero(wrong) <= stats.binom.isf(0.01, 5, 0.1)


def test_the_counties_claimed_are_all_above_1_under_the_exact_posterior(tmp_path):
    geopandas, libpysal = pytest.importorskip("geopandas"), pytest.importorskip("libpysal")
    done = run("sids.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "sids.png").read_bytes().startswith(b"\x89PNG")
    counties = geopandas.read_file(libpysal.examples.get_path("sids2.shp"))
    claimed = counties.NAME.isin(done.stdout.splitlines()[-1].split(", ")).to_numpy()
    assert claimed.sum() >= 5

    graph = libpysal.graph.Graph.build_contiguity(counties, rook=False).sparse.toarray()
    y, births = counties[["SID74", "BIR74"]].to_numpy().T
    exact = Model(
        AreaSpectrum(graph, 1), np.eye(100), y, "poisson", np.log(births * y.sum() / births.sum())
    )
    holds = (exact.draws(np.random.default_rng(1), length=100)[..., claimed] > 0).all(axis=-1)
    stated = numbers(r"probability (\S+),", done.stdout)
    assert stated == pytest.approx(holds.mean(), abs=0.005 + 3 * stats.sem(holds.mean(axis=0)))


def test_an_example_names_a_missing_file(tmp_path):
    done = run("tokyo.py", tmp_path, cwd=tmp_path)
    assert done.returncode == 1
    assert re.fullmatch(r"cannot read .*tokyo\.csv: No such file.*\n", done.stderr)


@pytest.mark.parametrize(
    "content",
    [
        b"x,y\n1.5,2\n3,\n",
        b"\xef\xbb\xbfx,y\r\n1.5,2\r\n\r\n3,NA\r\n,\r\n",
        b"x,y\r1.5,2\r3,\r",
        b'Paran\xe1, 2011\n\n"", "Y", "X "\n"1", 2, 1.5\n"2", , 3',
        b"x;y\n1,5;2\n3;\n",
        "x\ty\n1.5\t2\n3\t\n".encode("utf-16"),
    ],
)
def test_a_csv_file_is_read_however_it_was_saved(read_columns, tmp_path, content):
    (path := tmp_path / "data.csv").write_bytes(content)
    columns = read_columns(path, "x", "y", may_be_missing=["y"])
    np.testing.assert_array_equal(columns, [[1.5, 3], [2, np.nan]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header line with the columns x, y"),
        ("x,y\n", "no rows"),
        ("x,y\n\n1,two\n", "line 3: y is 'two', not a number"),
        ("x,y\n,2\n", "line 2: x is '', not a number"),
        ("x,y\n1,5,2\n", "line 2: 3 cells under a header of 2"),
    ],
)
def test_a_csv_file_that_cannot_be_read_gets_the_cause(read_columns, tmp_path, content, message):
    (path := tmp_path / "data.csv").write_text(content, encoding="utf-8")
    with pytest.raises(SystemExit, match=message):
        read_columns(path, "x", "y")
