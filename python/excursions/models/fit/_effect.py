"""`Effect`, and the one prior that several of them make."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..._errors import InputError, InputTypeError
from ._columns import Columns
from ._indexed import IID
from ._on_columns import OnColumns, Slope
from ._prior import Prior
from ._products import Product
from ._sums import Sum, naming


class Effect:
    """One term of a model with several: a prior, and the columns of a table that it reads.

    Give `fit` a dict of effects by name as its prior, and the table as its points.

    Parameters
    ----------
    prior : Matern, BYM2, IID, AR1 or RandomWalk
        The distribution of the effect.
    on : str or list of str
        The column or columns that place a response in the prior: its coordinates, area, label or
        time. For the points of a GeoDataFrame, "geometry".
    by : str, optional
        A numeric column that multiplies the effect, for a slope that varies. The effect has the
        mean 0, so give that column in `covariates` too, for the average slope.
    over : Effect, optional
        A second effect. The covariance is the Kronecker product of the two: use `AR1` for a field
        that changes in time, and `IID` for independent replicates. Only the first has an `sd`.

    See Also
    --------
    fit : Fits a model with these effects.

    Examples
    --------
    >>> import numpy as np, excursions as ex
    >>> table = {"year": np.repeat([1, 2, 3], 2), "site": list("ababab")}
    >>> effects = {
    ...     "trend": ex.Effect(ex.RandomWalk(sd=2.0), "year"),
    ...     "site": ex.Effect(ex.IID(sd=2.0), "site"),
    ... }
    >>> model = ex.fit([1.0, 3, 2, 4, 3, 5], table, effects, noise_sd=0.1)
    >>> model.predict({"year": [1, 2, 3]}, effects=["trend"]).mean.round(1)
    array([2., 3., 4.])
    """

    def __init__(
        self,
        prior: Prior,
        on: Hashable | Sequence[Hashable],
        *,
        by: Hashable | None = None,
        over: Effect | None = None,
    ) -> None:
        if not isinstance(prior, Prior):
            raise InputTypeError(
                f"prior must be an instance of Matern, BYM2, IID, AR1 or RandomWalk, not {prior!r}"
            )
        names = tuple(on) if isinstance(on, list | tuple) else (on,)
        if not names or not all(
            isinstance(name, str | int) for name in (*names, "" if by is None else by)
        ):
            raise InputTypeError("on and by must be the names of columns, and not their values")
        if over is not None and not isinstance(over, Effect):
            raise InputTypeError(
                f'over must be an Effect, such as Effect(AR1(), "date"), not {over!r}'
            )
        if over is not None and over._prior._has_given_sd():
            raise InputError("the prior of over must not have an sd; give it to the first prior")
        self._prior: Prior = prior
        self._on, self._by, self._over = names, by, over

    def __repr__(self) -> str:
        on = self._on[0] if len(self._on) == 1 else list(self._on)
        given = {"by": self._by, "over": self._over}
        others = "".join(f", {name}={x!r}" for name, x in given.items() if x is not None)
        return f"Effect({self._prior!r}, {on!r}{others})"

    def _on_table(self, columns: Columns) -> Prior:
        prior: Prior = OnColumns.of(self._prior, self._on, columns)
        if self._over is not None:
            prior = Product(prior, self._over._on_table(columns))
        if self._by is not None:
            prior = Product(prior, Slope(self._by))
        return prior

    def _form(self) -> tuple[Any, ...]:
        """What it is, whatever its columns are called."""
        return repr(self._prior), self._by is None, self._over and self._over._form()

    def _is_of_labels_alone(self) -> bool:
        over = self._over
        return (
            isinstance(self._prior, IID)
            and self._by is None
            and (not over or over._is_of_labels_alone())
        )


def prior_for(prior: Any, points: Any) -> Prior:
    """The argument ``prior`` of `fit`, with weights for these points."""
    if isinstance(prior, Prior):
        return prior._covering(points)
    if not isinstance(prior, Mapping):
        raise InputTypeError(
            "prior must be a Matern, such as Matern(mesh_around(points)), a BYM2, IID, AR1 or "
            f"RandomWalk, or a dict of Effect by name, not {type(prior).__name__}"
        )
    if not prior:
        raise InputError("prior has no effect; at least one is needed")
    parts = {}
    for name, effect in prior.items():
        if not (isinstance(name, str) and isinstance(effect, Effect)):
            raise InputTypeError(
                f'prior[{name!r}] must be an Effect with a name of text, as in {{"site": '
                'Effect(IID(), "site")}'
            )
    columns = Columns.of(points)
    for name, effect in prior.items():
        with naming(name):
            parts[name] = effect._on_table(columns)
    return Sum(parts)
