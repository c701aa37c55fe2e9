"""From raw data to a fitted latent Gaussian model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._arrays import Floats, choice, count
from ..._errors import InputError, InputTypeError, warn
from ..._run import Flag, Progress, Run
from ...domains._labelling.tables import collected
from ...fields.mixture import Mixture
from ._check import ModelCheck, leave_one_out
from ._confounding import warn_of_confounding
from ._covariates import Covariates
from ._design import Design, thinned
from ._effect import Effect, prior_for
from ._families import FAMILIES
from ._fitted import FittedModel
from ._growth import Growth
from ._hyperposterior import Hyperposterior
from ._hyperpriors import Hyperparameter, Hyperprior
from ._model import Approximation, Model
from ._observations import Observations
from ._posterior import Posterior
from ._prior import Prior
from ._spaces import Points

#: Configurations that did not converge may have this much weight: it moves no probability more.
_MAX_UNCONVERGED_WEIGHT = 0.005
#: Where the correction of a variance is a larger share of it, probabilities can be 0.03 off.
_MAX_VARIANCE_CORRECTION = 0.3


def fit(
    y: ArrayLike,
    points: Points | None,
    prior: Prior | Mapping[str, Effect],
    *,
    family: str = "gaussian",
    covariates: Covariates = None,
    intercept: bool = True,
    offset: ArrayLike = 0,
    exposure: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    noise_sd: Hyperprior = None,
    shape: Hyperprior = None,
    size: Hyperprior = None,
    censored: ArrayLike | None = None,
    coefficient_priors: Mapping[str, tuple[float, float]] | None = None,
    max_iterations: int = 50,
    threads: int | None = None,
    progress: Progress = None,
    timeout: float | None = None,
    cancel: Flag | None = None,
    memory_limit: float | None = None,
) -> FittedModel:
    """Fit responses whose linear predictor is random effects, fixed effects and an offset.

    The method is expectation propagation, integrated over the hyperparameters. The default priors
    take their scale from the data, so the units of `y`, `points` and `covariates` do not matter.

    Parameters
    ----------
    y : array_like
        A response for each point. NaN (or a masked entry) is a missing response.
    points : array_like, GeoSeries, GeoDataFrame, xarray, Mesh, Lattice or None
        Coordinates along the last axis, or on a line numbers or dates. A geometry stands for its
        nodes, and a raster for its cells. Labelled `y`, `covariates`, `offset`, `exposure` and
        `trials` are aligned with the points by label, or with a lattice by their coordinates. For
        `BYM2`, each response's area, by its label or position in the graph; or None for one
        response to an area. For several effects, a data frame or a dict with the columns that they
        name.
    prior : Matern, BYM2, IID, AR1, RandomWalk, or dict of Effect
        The field, or several effects by name.
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "gamma", "lognormal"}
        The likelihood. The first has the identity as its link, the second the logit, and the others
        the log. The predictor of the lognormal is the log of its median.
    covariates : array_like, dict, DataFrame or xarray, optional
        A row for each point. The columns of an array are named "x0", "x1", ... A column of
        categories or strings gives contrasts with its first level, named as in "soil[clay]".
        Of a raster, each point takes the values in its cell.
    intercept : bool
        Whether to add a coefficient named "intercept".
    offset : array_like
        A known term of the predictor.
    exposure : array_like, optional
        For families with a log link, a known factor of the mean, such as the expected count.
        Unlike `offset`, it is left out of every prediction, which is then a relative risk. A count
        of 0 with an exposure of 0 says nothing, and is taken as missing.
    trials : array_like, optional
        For the binomial family, where `y` counts the successes. By default 1.
    noise_sd : float, (float, float) or distribution, optional
        For the Gaussian family, and on the log scale for the lognormal: fixed,
        P(noise_sd > value) = probability, or a `scipy.stats` prior. By default it is exponential,
        with the spread of the responses as its mean.
    shape : float, (float, float) or distribution, optional
        For the gamma family: fixed, P(shape < value) = probability, or a `scipy.stats` prior. By
        default the coefficient of variation, ``shape ** -0.5``, is exponential with mean 1.
    size : float, (float, float) or distribution, optional
        For the negative binomial, whose variance is mean + mean² / size. It is given as `shape` is,
        and has the same default.
    censored : array_like of bool, optional
        For the Gaussian and lognormal families: True where the response is only known to be under
        the `y` given, such as a detection limit.
    coefficient_priors : dict, optional
        The mean and standard deviation of a Gaussian prior, by name. The defaults are vague.
    max_iterations : int
        The most steps in the search for the mode of the hyperparameters.
    threads, progress, timeout, cancel, memory_limit
        As for `excursions`.

    Returns
    -------
    FittedModel

    Warns
    -----
    ExcursionsWarning
        If the model fails its `FittedModel.check`, the fit did not converge or is rough, the
        geometry is too coarse for the fitted range, the points look like longitudes and latitudes,
        or the meaning of an argument had to be guessed.

    See Also
    --------
    Matern, mesh_around : The prior, and a mesh for it.
    BYM2 : The prior for areas.
    Effect : One of several effects, also in space and time.
    read_inla : The posterior of a model that R-INLA has fitted.

    Examples
    --------
    >>> import numpy as np
    >>> import excursions as ex
    >>> time = np.linspace(0, 10, 200)
    >>> counts = np.random.default_rng(1).poisson(np.exp(2 + np.sin(time)))
    >>> model = ex.fit(counts, time, ex.Matern(np.linspace(0, 10, 30)), family="poisson")
    >>> model.predict([np.pi / 2, 3 * np.pi / 2]).mean.round()
    array([3., 1.])
    """
    dispersions = {"noise_sd": noise_sd, "shape": shape, "size": size}
    of_responses = {"trials": trials, "censored": censored}
    _check_arguments(family, intercept, exposure, {**of_responses, **dispersions})
    max_iterations = count("max_iterations", max_iterations)
    run = Run.start(
        threads=threads,
        progress=progress,
        timeout=timeout,
        cancel=cancel,
        memory_limit=memory_limit,
    )
    points, per_point = collected(points), {"offset": offset, "exposure": exposure, **of_responses}
    field = prior_for(prior, points)
    data = Observations.read(y, points, covariates, per_point, field, family, bool(intercept), run)
    model, hyperparameters, fixed = _specify(data, field, dispersions, coefficient_priors, run)
    has_noise = isinstance(hyperparameters.get("noise_sd"), Hyperparameter)
    warn_of_confounding(prior, field, data, has_noise, run)
    with run:
        outer = Hyperposterior(model, hyperparameters, run)
        design = outer.design(max_iterations)
        few = thinned(design, outer.log_between)
        configurations = outer.configurations(few)
        mixture = Mixture([each.gaussian for each in configurations], few.weights)
        is_observed = data.is_observed.reshape(data.predictor.layout.shape)
        check = leave_one_out(model, configurations, few, is_observed, run)

    approximations = [each.approximation for each in configurations]
    values = [each.values for each in configurations]
    failure = _failure(few, approximations)
    if failure:
        warn(
            f"the fit did not converge: {failure}, at {outer.describe(design.points[0])}. "
            "Fix a hyperparameter, or give it a tighter prior"
        )
    elif caveat := field._caveat(values[0], data.basis):
        warn(caveat)
    _warn_of_poor_fit(few, approximations, check, family)
    growth = Growth(data, *fixed, list(zip(values, approximations, strict=True)))
    return FittedModel(
        Posterior.of(model, mixture, approximations, design, run.threads),
        field._basis,
        values,
        data.effects,
        data.predictor,
        data.axes,
        outer.estimates(design),
        design.log_integral,
        check,
        converged=failure is None,
        growth=(field, growth) if field._may_grow else None,
    )


def _check_arguments(
    family: str, intercept: bool, exposure: object, of_family: Mapping[str, object]
) -> None:
    """`of_family` holds the arguments that belong to one family each."""
    choice("family", family, FAMILIES)
    if not isinstance(intercept, bool | np.bool_):
        raise InputTypeError(
            f"intercept must be a bool, not {intercept!r}; a known level goes in offset"
        )
    for name, value in of_family.items():
        if value is not None and not FAMILIES[family].takes(name):
            owners = (f"the {key} family" for key, each in FAMILIES.items() if each.takes(name))
            raise InputError(f"{name} is for {' and '.join(owners)}, but family is {family!r}")
    if exposure is not None and FAMILIES[family].link != "log":
        raise InputError(
            "exposure is for the poisson and gamma families, and the others with a log link, but "
            f"family is {family!r}; see trials and offset"
        )


def _specify(
    data: Observations,
    prior: Prior,
    dispersions: Mapping[str, Hyperprior],
    coefficient_priors: Mapping[str, tuple[float, float]] | None,
    run: Run,
) -> tuple[Model, dict[str, float | Hyperparameter], tuple[Floats, sparse.csr_array]]:
    """The model, its hyperparameters and its fixed effects' prior, on the scale of the data."""
    likelihood, effects = data.likelihood, data.effects
    baseline = likelihood.baseline(data.offset) if effects.intercept else 0.0
    spread, vague_sd = likelihood.scales(data.offset, effects.matrix(data.columns), baseline, run)
    hyperparameters = prior._hyperparameters(data.coordinates, spread)
    hyperparameters |= likelihood.hyperparameters(dispersions, spread)
    mean, root = effects.prior(coefficient_priors, baseline=baseline, vague_sd=vague_sd)
    rows = data.predictor.rows[np.flatnonzero(data.is_observed)]
    model = Model(likelihood, rows, data.offset, prior, mean, root, effects, run)
    effects.warn_of_unseen(data.columns, coefficient_priors or ())
    return model, hyperparameters, (mean, root)


def _failure(design: Design, approximations: Sequence[Approximation]) -> str | None:
    """Why the fit did not converge, if it did not."""
    if design.weights @ [not each.converged for each in approximations] > _MAX_UNCONVERGED_WEIGHT:
        return design.failure or "expectation propagation did not settle"
    return design.failure


def _warn_of_poor_fit(
    design: Design, approximations: Sequence[Approximation], check: ModelCheck, family: str
) -> None:
    corrections = [each.variance_correction for each in approximations]
    if design.weights @ corrections > _MAX_VARIANCE_CORRECTION:
        warn(
            "the posterior is far from Gaussian, so its probabilities are rough. The responses "
            "bound the predictor from one side only, as when they are all 0 or cleanly separated. "
            "Give the coefficients or the sd a tighter prior"
        )
    if not check.passed:
        for_counts = '. For overdispersed counts, use family="negative_binomial"'
        warn(
            f"the responses have heavier tails than the model: {check._finding}. Joint sets and "
            "bands will hold less often than they say. The worst are in the rows "
            f"{list(check._worst)}, counted from 0. See model.check(), and look for errors in the "
            "data, a missing covariate, or a scale on which the field is smoother"
            + (for_counts if family == "poisson" else "")
        )
