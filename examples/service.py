"""A web service that says where a field is above a level.

    gunicorn --chdir examples --preload --workers 2 --threads 4 --bind 127.0.0.1:8000 service:app

GET /excursions?u=0.5&alpha=0.1
    The set of the service's own model, and as GeoJSON the polygon that holds as often.
    Also: kind, tol, seed.
POST /excursions?u=0.5
    The set of a posted field: {"mean": [...], "precision": {"row": [...], "col": [...],
    "value": [...]}}.

SERVICE_TIMEOUT (seconds) and SERVICE_MEMORY_LIMIT (bytes) bound the work of one request.
"""

import os

import numpy as np
import scipy.sparse as sp
from flask import Flask, abort, request
from werkzeug.exceptions import HTTPException

import excursions as ex

LIMITS = {
    "timeout": float(os.environ.get("SERVICE_TIMEOUT", 10)),
    "memory_limit": float(os.environ.get("SERVICE_MEMORY_LIMIT", 200e6)),
}
PARAMETERS = {"u": float, "alpha": float, "kind": str, "tol": float, "seed": int}
STATUS = {
    ex.InputError: 400,
    ex.InputTypeError: 400,
    ex.MemoryLimitError: 413,
    ex.TimeLimitError: 504,
}


def load_model():
    """Stands for your own posterior: hills on a 40 x 30 grid."""
    x, y = np.linspace(0, 10, 40), np.linspace(0, 7.5, 30)
    along_x, along_y = (sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)) for n in (40, 30))
    precision = 10 * sp.kronsum(along_x, along_y) + 2 * sp.identity(40 * 30)
    mean = 2 * np.outer(np.cos(y / 2), np.sin(x / 1.5))
    return ex.Lattice(x, y), ex.Gaussian(mean, precision=precision)


app = Flask(__name__)
app.config["MAX_CONTENT_LENGTH"] = 10_000_000
lattice, model = load_model()
# Factorise before gunicorn forks, so that all workers share one factor.
_ = model.variance


@app.get("/excursions")
def of_the_model():
    sets = ask(ex.continuous_excursions, model, geometry=lattice)
    polygon = {"geometry": sets.__geo_interface__, "polygon_probability": sets.coverage}
    return summary(ask(ex.excursions, model)) | polygon


@app.post("/excursions")
def of_a_posted_field():
    body = request.get_json()
    try:
        mean, entries = body["mean"], body["precision"]
        triplets = entries["value"], (entries["row"], entries["col"])
        precision = sp.coo_array(triplets, shape=(len(mean), len(mean)), dtype=float)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        abort(400, f"the body needs mean, and precision with row, col and value: {error!r}")
    return summary(ask(ex.excursions, ex.Gaussian(mean, precision=precision)))


def ask(question, field, **arguments):
    for name, text in request.args.items():
        try:
            arguments[name] = PARAMETERS[name](text)
        except (KeyError, ValueError):
            abort(400, f"cannot use {name}={text}; the parameters are {', '.join(PARAMETERS)}")
    if "u" not in arguments:
        abort(400, "the level u is missing")
    # A fixed seed gives a request the same answer from every worker.
    seed = arguments.pop("seed", 0)
    return question(field, **arguments, **LIMITS, rng=seed, progress=False)


def summary(result):
    nodes = np.flatnonzero(result.E).tolist()
    return {"nodes": nodes, "probability": result.coverage, "error": result.error}


@app.errorhandler(ex.ExcursionsError)
def refuse_work(error):
    return {"message": str(error)}, STATUS.get(type(error), 500)


@app.errorhandler(HTTPException)
def refuse_request(error):
    return {"message": error.description}, error.code


@app.after_request
def name_the_worker(response):
    response.headers["X-Worker"] = str(os.getpid())
    return response
