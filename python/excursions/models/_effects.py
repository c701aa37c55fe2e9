"""Fixed effects: their columns, standardised, and their Gaussian prior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Shape, floats
from .._errors import InputError, InputTypeError

Covariates = ArrayLike | Mapping[str, ArrayLike] | None


def numbers(name: str, value: Any, *, nan: bool = False) -> Floats:
    """`floats`, which also takes pandas' nullable booleans."""
    is_nullable = str(getattr(value, "dtype", "")) == "boolean"
    return floats(name, value.astype("Float64") if is_nullable else value, nan=nan)


def per_point(name: str, value: ArrayLike, shape: Shape, *, nan: bool = False) -> Floats:
    """A number, or one for each point (in the points' shape, or flat), as a flat array."""
    array, size = numbers(name, value, nan=nan), int(np.prod(shape))
    if array.shape not in ((), shape, (size,), (size, 1)):
        raise InputError(f"{name} has shape {array.shape}, but the points call for {shape}")
    return np.broadcast_to(array.ravel(), size).copy()


def named_columns(covariates: Covariates, shape: Shape) -> dict[str, Floats]:
    """The columns of a table by their names, or those of an array as "x0", "x1", ..."""
    if covariates is None:
        return {}
    if (table := _table(covariates)) is not None:
        return {name: per_point(f"covariates[{name!r}]", x, shape) for name, x in table.items()}
    array, size = floats("covariates", covariates), int(np.prod(shape))  # type: ignore[arg-type]
    if array.shape in ((), shape, (size,)):
        return {"x0": per_point("covariates", array, shape)}
    if array.shape[:-1] not in (shape, (size,)):
        raise InputError(
            f"covariates has shape {array.shape}, but needs a row for each of the {size} points"
        )
    return {f"x{k}": array[..., k].ravel() for k in range(array.shape[-1])}


@dataclass(frozen=True)
class Effects:
    """The latent vector holds the coefficients of standardised columns, whatever the units."""

    covariates: tuple[str, ...]
    intercept: bool
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, columns: Mapping[str, Floats], *, intercept: bool) -> Effects:
        if intercept and "intercept" in columns:
            raise InputError("covariates has a column 'intercept'; drop it or pass intercept=False")
        centres, scales = np.zeros(len(columns)), np.ones(len(columns))
        for k, (name, column) in enumerate(columns.items()):
            is_constant = np.ptp(column) <= 1e-15 * np.abs(column).max()  # but for rounding
            if is_constant and (intercept or column[0] == 0):
                raise InputError(
                    f"covariates[{name!r}] is {column[0]:g} for every response, so its "
                    "coefficient cannot be estimated; drop it"
                    + (" or pass intercept=False" if column[0] else "")
                )
            check_scale(f"covariates[{name!r}]", column)
            centres[k] = column.mean() if intercept else 0.0
            scales[k] = np.sqrt(np.mean((column - centres[k]) ** 2))
        return cls(tuple(columns), intercept, centres, scales)

    @property
    def names(self) -> tuple[str, ...]:
        return ("intercept",) * self.intercept + self.covariates

    def matrix(self, covariates: Covariates, shape: Shape) -> Floats:
        """The standardised columns. A table may hold others too; an array goes by position."""
        if (table := _table(covariates)) is not None:
            covariates = {name: x for name, x in table.items() if name in self.covariates}
        columns = named_columns(covariates, shape)
        if len(columns) != len(self.covariates):
            raise InputError(
                f"covariates must give the {len(self.covariates)} columns of the fit, "
                f"{list(self.covariates)}, but gives {list(table or columns)}"
            )
        order = columns if table is None else self.covariates
        matrix = np.ones((int(np.prod(shape)), len(self.names)))
        for k, name in enumerate(order):
            matrix[:, k + self.intercept] = (columns[name] - self.centres[k]) / self.scales[k]
        return matrix

    def unstandardise(self) -> Floats:
        """The matrix that gives the coefficients of the columns as they came."""
        matrix = np.diag(np.concatenate([np.ones(int(self.intercept)), 1 / self.scales]))
        if self.intercept:
            matrix[0, 1:] = -self.centres / self.scales
        return matrix

    def prior(
        self, given: Mapping[str, tuple[float, float]] | None, *, level: float, vague_sd: float
    ) -> tuple[Floats, Floats]:
        """The mean of the standardised coefficients, and R with precision R'R."""
        if given is not None and not isinstance(given, Mapping):
            raise InputTypeError("coefficient_priors must be a dict of name: (mean, sd)")
        size = len(self.names)
        rows, means, sds = np.eye(size), np.zeros(size), np.full(size, vague_sd)
        means[: self.intercept] = level
        for name, prior in (given or {}).items():
            if name not in self.names:
                raise InputError(
                    f"coefficient_priors names {name!r}, but the coefficients are "
                    f"{list(self.names)}"
                )
            pair = floats(f"coefficient_priors[{name!r}]", prior)
            if pair.shape != (2,) or pair[1] <= 0:
                raise InputError(
                    f"coefficient_priors[{name!r}] must be a mean and a positive sd, not {prior!r}"
                )
            k = self.names.index(name)
            rows[k], (means[k], sds[k]) = self.unstandardise()[k], pair
        return np.linalg.solve(rows, means).astype(np.float64), rows / sds[:, None]


def check_scale(name: str, values: Floats) -> None:
    """Refuse values whose variances would overflow or underflow."""
    if (largest := np.abs(values).max()) and not 1e-100 < largest < 1e100:
        raise InputError(f"{name} reaches {largest:.3g}, too extreme a scale to square; rescale it")


def _table(covariates: Any) -> dict[str, Any] | None:
    """The columns of a mapping, a data frame or a structured array; None for anything else."""
    if isinstance(covariates, Mapping):
        keys: Any = covariates
    elif isinstance(covariates, np.ndarray):
        keys = covariates.dtype.names
    else:
        keys = getattr(covariates, "columns", None)
    if keys is None:
        return None
    names = [str(key) for key in keys]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"covariates has several columns named {repeated[0]!r}")
    return {name: covariates[key] for name, key in zip(names, keys, strict=True)}
