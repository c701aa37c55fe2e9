"""examples/service.py under gunicorn, on loopback."""

import contextlib
import http.client
import json
import runpy
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import shapely
from scipy.stats import norm
from support.servers import PATIENCE, environment

import excursions as ex

if sys.platform != "linux":
    pytest.skip(
        "gunicorn forks after loading, which only Linux makes safe", allow_module_level=True
    )
pytest.importorskip("flask")
pytest.importorskip("gunicorn", minversion="25.1")

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@contextlib.contextmanager
def serving(**variables):
    """Starts three preloaded workers, and gives a function that sends them a request."""

    def send(query, body=None):
        link = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        with contextlib.closing(link):
            method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
            link.request(method, f"/excursions?{query}", text, {"Content-Type": "application/json"})
            response = link.getresponse()
            return response.status, json.load(response), response.getheader("X-Worker")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, descriptor = listener.getsockname()[1], listener.fileno()
        options = f"--preload --workers 3 --threads 2 --no-control-socket --bind fd://{descriptor}"
        server = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "gunicorn",
                "--chdir",
                EXAMPLES,
                *options.split(),
                "service:app",
            ],
            env=environment(**variables),
            pass_fds=[descriptor],
        )
    try:
        yield send
    finally:
        server.terminate()
        server.wait(PATIENCE)


@pytest.fixture(scope="module")
def send():
    with serving(SERVICE_TIMEOUT=str(PATIENCE), SERVICE_MEMORY_LIMIT="2e7") as send:
        yield send


def posted(mean, row, col, value):
    return {"mean": mean, "precision": {"row": row, "col": col, "value": value}}


def test_concurrent_requests_get_the_librarys_answer_from_every_worker(send):
    lattice, field = runpy.run_path(str(EXAMPLES / "service.py"))["load_model"]()
    levels = [0.5, 1.0, 1.25]
    expected = {u: ex.excursions(field, u, tol=0.005, rng=0) for u in levels}
    exact = {u: ex.continuous_excursions(field, u, lattice, tol=0.005, rng=0) for u in levels}
    workers = set()
    with ThreadPoolExecutor(9) as pool:
        for _ in range(30):
            replies = pool.map(lambda u: (u, *send(f"u={u}&tol=0.005")), 3 * levels)
            for u, status, body, worker in replies:
                assert status == 200
                assert body["nodes"] == np.flatnonzero(expected[u].E).tolist() != []
                assert body["probability"] == expected[u].coverage
                outline = shapely.geometry.shape(body["geometry"])
                assert outline.equals(exact[u].polygon)
                workers.add(worker)
            if len(workers) > 1:
                break
    assert len(workers) > 1


def test_a_posted_field_of_independent_nodes_gets_the_product(send):
    status, body, _ = send("u=0", posted([3, 0, 2], [0, 1, 2], [0, 1, 2], [1, 1, 1]))
    assert (status, body["nodes"]) == (200, [0, 2])
    assert body["probability"] == pytest.approx(norm.cdf(3) * norm.cdf(2))


@pytest.mark.parametrize(
    ("query", "body", "cause"),
    [
        ("", None, "u is missing"),
        ("u=high", None, "u=high"),
        ("u=nan", None, "NaN"),
        ("u=0&alpha=2", None, "alpha"),
        ("u=0&kind=above", None, "kind"),
        ("u=0&timeout=1000", None, "timeout"),
        ("u=0", [1], "the body needs"),
        ("u=0", posted([0, 0], [0, 5], [0, 1], [1, 1]), "the body needs"),
        ("u=0", posted(["a", "b"], [0, 1], [0, 1], [1, 1]), "mean"),
        ("u=0", posted([0, 0], [0, 1], [0, 1], [1, -1]), "not positive definite"),
    ],
)
def test_bad_input_is_a_400_that_names_the_cause(send, query, body, cause):
    status, reply, _ = send(query, body)
    assert status == 400 and cause in reply["message"]


def test_a_field_whose_factor_is_too_large_is_a_413(send):
    n = 10_000
    row, col = np.sort(np.random.default_rng(1).integers(n, size=(2, 4 * n)), axis=0).tolist()
    body = posted([0] * n, [*row, *range(n)], [*col, *range(n)], [-1] * len(row) + [100] * n)
    status, reply, _ = send("u=0", body)
    assert status == 413 and "Cholesky factor needs" in reply["message"]
    assert send("u=1&tol=0.005")[0] == 200


def test_work_past_the_timeout_is_a_504_and_the_service_goes_on():
    with serving(SERVICE_TIMEOUT="1") as send:
        status, reply, _ = send("u=0&tol=3e-6")
        assert status == 504 and "timeout" in reply["message"]
        assert send("u=0", posted([3], [0], [0], [1]))[0] == 200
