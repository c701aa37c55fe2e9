"""What an installed copy of the package holds, and what importing it costs."""

import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path

import excursions as ex

PACKAGE = Path(ex.__file__).parent
EXTRAS = {"dask", "distributed", "matplotlib", "pandas", "typing_extensions", "xarray", "zstandard"}
EXTRAS |= {"arviz", "cftime", "geopandas", "netCDF4", "pyproj", "rasterio", "rioxarray", "tqdm"}


def run_python(code, folder):
    """What `code` prints in a new interpreter."""
    environment = os.environ | {"PYTHONPATH": str(PACKAGE.parent)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_and_asking_a_question_load_no_extra(tmp_path):
    code = """
import sys, numpy, scipy.sparse, scipy.special, shapely
before = set(sys.modules)
import excursions as ex
ex.excursions(ex.Gaussian([1, 2], covariance=[[1, 0.5], [0.5, 1]]), 0, rng=1)
print(*set(sys.modules) - before)
"""
    loaded = set(run_python(code, tmp_path).split())
    assert "excursions._core" in loaded
    assert not loaded & EXTRAS


def test_the_demo_runs_with_no_extra_installed_and_names_the_one_for_its_figure(tmp_path):
    code = f"""
import sys
sys.modules.update(dict.fromkeys({EXTRAS - {"typing_extensions"}}))
from excursions.demo import main
main([])
"""
    printed = run_python(code, tmp_path)
    assert "Joint probability 0.9" in printed
    assert "[plot]" in printed


def test_what_needs_an_extra_names_it(tmp_path):
    code = f"""
import sys
sys.modules.update(dict.fromkeys({EXTRAS - {"typing_extensions"}}))
import excursions as ex
grid = ex.Lattice([0, 1], [0, 1])
sets = ex.continuous(ex.excursions(ex.Samples({{"f": [[1] * 4] * 99}}, var="f"), 0), grid)
assert "<table>" in sets._repr_html_()
for method in sets.to_xarray, sets.to_geopandas:
    try:
        method()
    except ex.MissingExtraError as error:
        print(error)
"""
    printed = run_python(code, tmp_path)
    assert "excursions[xarray]" in printed and "excursions[geo]" in printed


def test_the_stubs_and_their_marker_lie_beside_the_extension():
    assert Path(ex._core.__file__).parent == PACKAGE
    assert (PACKAGE / "py.typed").is_file()
    assert (PACKAGE / "_core.pyi").is_file()


def test_the_version_is_that_of_the_distribution():
    assert ex.__version__ == importlib.metadata.version("excursions")


def test_every_public_class_and_function_is_listed_and_documented():
    public = {name for name, value in vars(ex).items() if callable(value) and name[0] != "_"}
    assert public | {"plot"} == set(ex.__all__)
    assert all(getattr(ex, name).__doc__ for name in ex.__all__)
