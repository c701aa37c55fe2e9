"""Gaussian fields."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from .. import _core
from .._arrays import Floats, Ints, Shape, choice, count, floats, frozen, per_node, where
from .._errors import InputError, InputTypeError
from .._run import Rng, Run, generator
from ._base import Events, Field, Joint, Question, Running
from ._marginals import Marginals
from ._matrices import Matrix, Rows, multiply_out, order_of, rows
from ._sampled import Coverage, SampledLaw

__all__ = ["Gaussian"]

METHODS = ("EB", "QC", "NI", "NIQC", "iNIQC")


class Gaussian(Field):
    """A Gaussian field, given by its mean and exactly one named matrix.

    The matrix is factorised once, when first needed, so one that is not positive definite is
    reported by the first question.

    Parameters
    ----------
    mean : array_like
        One value for each node, in any shape (C order), or one for all.
    precision : sparse matrix or array_like, optional
        The inverse of the covariance. A matrix with one triangle stored is read as symmetric.
    covariance : array_like, optional
        Dense and positive semidefinite.
    precision_cholesky : sparse matrix or array_like, optional
        An unpermuted triangular factor of the precision: lower (Q = LL') or upper (Q = R'R).
    variance : array_like, optional
        The marginal variances, if they are known; after any conditioning.
    constraints : tuple (C, e), optional
        Condition on ``C @ x == e``. The precision may then be singular, as long as it is
        positive definite where ``C @ x == 0``.

    Examples
    --------
    >>> import excursions as ex
    >>> field = ex.Gaussian([1.0, 2.0], precision=[[2.0, -1.0], [-1.0, 2.0]])
    >>> field.variance.round(3)
    array([0.667, 0.667])
    """

    __slots__ = ("_engine", "_is_moved", "_mean", "_recipe", "_shape", "_variance")

    def __init__(
        self,
        mean: ArrayLike,
        *,
        precision: Matrix | None = None,
        covariance: Matrix | None = None,
        precision_cholesky: Matrix | None = None,
        variance: ArrayLike | None = None,
        constraints: tuple[Matrix, ArrayLike] | None = None,
    ) -> None:
        name, matrix = _the_matrix(precision, covariance, precision_cholesky)
        size = order_of(name, matrix.shape)
        centre = floats("mean", mean)
        if centre.ndim == 0:
            centre = np.full(size, centre)
        if centre.size != size:
            raise InputError(f"mean has shape {centre.shape}, but {name} has shape {matrix.shape}")
        if variance is not None:
            variance = per_node("variance", variance, centre.shape)
            if (negative := variance < 0).any():
                raise InputError(f"variance is negative{where(negative.reshape(centre.shape))}")
        conditions = None if constraints is None else _conditions(constraints, size)
        self.__setstate__(
            (("matrix", centre.ravel(), matrix, conditions), centre.shape, None, variance)
        )

    def __getstate__(self) -> tuple[Any, ...]:
        return self._recipe, self._shape, self._mean, self._variance

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._recipe: tuple[Any, ...] = state[0]
        self._shape: Shape = state[1]
        self._mean: Floats | None = None if state[2] is None else frozen(state[2])
        self._variance: Floats | None = None if state[3] is None else frozen(state[3])
        self._engine: _core.Gaussian = _build(*self._recipe)
        self._is_moved: bool = self._recipe[0] == "moved" or (
            self._recipe[0] == "projected" and self._recipe[1]._is_moved
        )

    def __repr__(self) -> str:
        return f"Gaussian(shape={self._shape})"

    @property
    def shape(self) -> Shape:
        """The shape of the nodes."""
        return self._shape

    @property
    def mean(self) -> Floats:
        """The mean of each node, after any conditioning."""
        return self._flat_mean(Run()).reshape(self._shape)

    @property
    def variance(self) -> Floats:
        """The marginal variance of each node, after any conditioning."""
        return self._moments(Run())[1].reshape(self._shape)

    def quantile(self, p: ArrayLike) -> Floats:
        """The marginal `p` quantile of each node; for an array, of shape ``p.shape + shape``."""
        return GaussianMarginals(self).quantile(p, self._shape)

    def sample(self, n: int, rng: Rng = None) -> Floats:
        """`n` independent draws, of shape ``(n, *shape)``."""
        n, run = count("n", n, least=0), Run(generator=generator(rng))
        draws = self._engine.sample(n, run.next_seed(), run.control()).reshape(n, *self._shape)
        if self._is_moved:
            draws = draws - self._engine.mean(run.control()).reshape(self._shape) + self.mean
        return draws

    def project(self, A: Matrix, offset: ArrayLike = 0) -> Gaussian:
        """The field ``A @ x + offset``, such as predictions at new points.

        It shares this field's factor. Its covariance may be singular; no jitter is added.

        Parameters
        ----------
        A : sparse matrix or array_like
            A row for each new node, and a column for each of this field's.
        offset : array_like
            One value, or one for each row. An array gives the new field its shape.

        Examples
        --------
        >>> import excursions as ex
        >>> ex.Gaussian([1.0, 2.0], covariance=[[1, 0], [0, 1]]).project([[1, 1]]).variance
        array([2.])
        """
        return self._project(*projection(A, offset, self._shape))

    def _project(self, matrix: Rows, offset: Floats) -> Gaussian:
        # A moved field's engine has another mean, so its projection must carry its own.
        mean = matrix.to_scipy() @ self.mean.ravel() + offset.ravel() if self._is_moved else None
        return _from_state(("projected", self, matrix, offset.ravel()), offset.shape, mean, None)

    def _with_mean(self, mean: Floats) -> Gaussian:
        """The same field and factor about another mean, which need not meet the constraints."""
        mean = per_node("mean", mean, self._shape)
        return _from_state(("moved", self), self._shape, mean, self._variance)

    def _root(self) -> Gaussian:
        """The field that owns the factor."""
        return self if self._recipe[0] == "matrix" else self._recipe[1]._root()

    def _flat_mean(self, run: Run) -> Floats:
        if self._mean is None:
            self._mean = frozen(self._engine.mean(run.control()))
        return self._mean

    def _moments(self, run: Run) -> tuple[Floats, Floats]:
        # Threads may race to fill these, with equal values: the core does the work once.
        if self._variance is None:
            self._variance = frozen(self._engine.variances(run.control()))
        return self._flat_mean(run), self._variance

    def _law(self, method: str | None, question: Question) -> GaussianLaw:
        if method is None or choice("method", method, METHODS) == "EB":
            return GaussianLaw(self)
        needs = "p_above= (in excursions)" if method == "QC" else "a Mixture"
        raise InputError(
            f"method {method!r} needs {needs} or a LatentGaussian; a Gaussian has 'EB'"
        )


class GaussianMarginals(Marginals):
    """Normal marginals. A node of variance 0 lies in both tails at its mean."""

    def __init__(self, field: Gaussian) -> None:
        self.field = field

    def moments(self, run: Run) -> tuple[Floats, Floats]:
        return self.field._moments(run)

    def log_tail(self, nodes: Ints, values: Floats, run: Run, *, upper: bool) -> Floats:
        mean, variance = self.moments(run)
        distance = mean[nodes] - values if upper else values - mean[nodes]
        with np.errstate(all="ignore"):
            score = distance / np.sqrt(variance[nodes])
        score[np.isnan(score)] = np.inf
        return log_ndtr(score)

    def tail_quantile(self, nodes: Ints, log_p: float, run: Run, *, upper: bool) -> Floats:
        run.check()
        mean, variance = self.moments(run)
        sd, score = np.sqrt(variance[nodes]), ndtri_exp(log_p)
        return mean[nodes] + np.where(sd > 0, -score if upper else score, 0.0) * sd


class GaussianLaw(SampledLaw):
    """The law of a `Gaussian`, computed by the core."""

    def __init__(self, field: Gaussian) -> None:
        self.field = field
        self.marginals = GaussianMarginals(field)

    def running(
        self, events: Events, run: Run, *, level: float, floor: float, position: int | None = None
    ) -> Running:
        arguments = self._arguments(events, run)
        return Running(
            *self.field._engine.running(*arguments, floor=floor, level=level, position=position)
        )

    def joint(
        self, events: Events, run: Run, *, rtol: float | None = None, stop_below: float = 0.0
    ) -> Joint:
        arguments = self._arguments(events, run)
        return Joint(*self.field._engine.joint(*arguments, rtol=rtol, stop_below=stop_below))

    def coverage(self, bands: Events, n_bands: int, run: Run, *, level: float) -> Coverage:
        nodes, *arguments = self._arguments(bands, run)
        nodes = nodes[: len(bands) // n_bands]
        return Coverage(*self.field._engine.coverage(nodes, *arguments, level=level))

    def _arguments(self, events: Events, run: Run) -> tuple[Any, ...]:
        lower, upper = events.lower, events.upper
        if self.field._is_moved:
            mean = self.field._flat_mean(run)[events.nodes]
            engine_mean = self.field._engine.mean(run.control())[events.nodes]
            lower, upper = lower - mean + engine_mean, upper - mean + engine_mean
        return (
            *_aligned(events.nodes.astype(np.int64, copy=False), lower, upper),
            _core.Sampling(
                tol=run.tol, n_samples=run.n_samples, seed=run.next_seed(), estimator=run.estimator
            ),
            run.control(),
        )


def projection(A: Matrix, offset: ArrayLike, shape: Shape) -> tuple[Rows, Floats]:
    """The checked arguments of `project` for a field of this shape; the offset has the new one."""
    matrix, shift = rows("A", A), floats("offset", offset)
    if matrix.shape[1] != np.prod(shape) or matrix.shape[0] == 0:
        raise InputError(
            f"A has shape {matrix.shape}, but needs at least one row, and a column for each of "
            f"the field's {np.prod(shape)} nodes"
        )
    if shift.ndim == 0:
        return matrix, np.full(matrix.shape[0], shift)
    if shift.size != matrix.shape[0]:
        raise InputError(f"offset has shape {shift.shape}, but A has {matrix.shape[0]} rows")
    return matrix, shift


def _the_matrix(
    precision: Matrix | None, covariance: Matrix | None, factor: Matrix | None
) -> tuple[str, Rows | Floats]:
    """The name of the matrix given, and a sparse precision or a dense covariance."""
    if (precision is None) + (covariance is None) + (factor is None) != 2:
        raise InputTypeError("give exactly one of precision=, covariance= and precision_cholesky=")
    if precision is not None:
        return "precision", rows("precision", precision, symmetric=True)
    if factor is not None:
        triangle = rows("precision_cholesky", factor)
        order_of("precision_cholesky", triangle.shape)
        return "precision_cholesky", multiply_out("precision_cholesky", triangle)
    if sp.issparse(covariance):
        entries = rows("covariance", covariance)
        _core.Control().reserve(8.0 * order_of("covariance", entries.shape) ** 2)
        return "covariance", entries.to_scipy().toarray()
    return "covariance", floats("covariance", cast(ArrayLike, covariance))


def _conditions(constraints: object, size: int) -> tuple[Rows, Floats] | None:
    if not isinstance(constraints, tuple | list) or len(constraints) != 2:
        raise InputTypeError("constraints must be a pair (C, e), which stands for C @ x == e")
    matrix, values = (
        rows("constraints: C", constraints[0]),
        floats("constraints: e", constraints[1]),
    )
    height, width = matrix.shape
    if width != size:
        raise InputError(f"constraints: C has shape {matrix.shape}, but there are {size} nodes")
    if values.ndim and values.size != height:
        raise InputError(f"constraints: e has shape {values.shape}, but C has {height} rows")
    return (matrix, values.ravel() + np.zeros(height)) if height else None


def _build(kind: str, *parts: Any) -> _core.Gaussian:
    """The core's field for a recipe, which is what gets pickled."""
    if kind == "moved":
        return parts[0]._engine
    if kind == "projected":
        parent, matrix, offset = parts
        return parent._engine.project(*_aligned(*matrix[:3], offset))
    mean, matrix, conditions = parts
    if isinstance(matrix, Rows):
        engine = _core.Gaussian.from_precision(*_aligned(mean, *matrix[:3]))
    else:
        engine = _core.Gaussian.from_covariance(*_aligned(mean, matrix.ravel()))
    if conditions is None:
        return engine
    matrix, values = conditions
    return engine.constrain(*_aligned(*matrix[:3], values))


def _aligned(*arrays: Any) -> list[Any]:
    """As the core takes them. An array that came over a network may be misaligned."""
    return [a if a.flags.c_contiguous and a.flags.aligned else a.copy() for a in arrays]


def _from_state(*state: Any) -> Gaussian:
    field = Gaussian.__new__(Gaussian)
    field.__setstate__(state)
    return field
