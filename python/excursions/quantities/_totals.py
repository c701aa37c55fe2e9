"""`aggregate` and `area_above`."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import choice, flag
from .._matrices import rows
from .._run import Run
from ..fields._base import Field
from ..fields._drawing.base import Sums
from ..fields._drawing.functions import SummedSource
from ..fields._specification import Nodes
from ..fields.derived import arguments_of, field_of
from ..questions._common.arguments import node_levels
from ._zones import Zones


def aggregate(
    field: Field,
    zones: Any = None,
    *,
    weights: ArrayLike | None = None,
    how: Literal["mean", "sum"] = "mean",
    link: bool = False,
) -> Field:
    """The field of the weighted mean, or the sum, in each zone.

    Parameters
    ----------
    field : Field
        What is known about the nodes. Masked nodes are left out.
    zones : array_like, xarray.DataArray, GeoDataFrame or GeoSeries, optional
        A label for each node, with NaN or None for no zone; or polygons, in any CRS, to which the
        nodes belong by their coordinates. The zones are the sorted labels, or the polygons in
        their order. A dimension that labelled zones do not span, such as time, is kept. By default
        the whole domain is one zone, and the result has the shape ``()``.
    weights : array_like, optional
        One for each node, such as its area or its population; NaN counts as 0. A raster must be on
        the field's grid.
    how : {"mean", "sum"}
        Whether to divide by each zone's total weight.
    link : bool
        Whether to average on the data's scale, as for a prevalence. The result is on that scale.

    Returns
    -------
    Field
        Without `link`, that of a `Gaussian`, a `StudentT` or a `Mixture` is an exact field of the
        same kind. Otherwise it is derived, as by `derive`.

    Examples
    --------
    >>> import excursions as ex
    >>> field = ex.Gaussian([1.0, 3.0, 5.0], covariance=1.0)
    >>> ex.aggregate(field, ["east", "east", "west"]).mean
    array([2., 5.])
    """
    choice("how", how, ("mean", "sum"))
    ((source, shape, links),) = arguments_of([field], flag("link", link))
    found = Zones.of(zones, weights, shape, field._labels(), source.present)
    found = found.as_means() if how == "mean" else found
    if links is None or links.common == "identity":
        nodes = Nodes(found.shape, found.present, found.labels, are_averages=True)
        if (exact := field._combined(rows("zones", found.weights), nodes)) is not None:
            return exact
    summed = SummedSource(source, Sums(found.weights, links), found.present)
    return field_of(summed, found.shape, found.labels)


def area_above(
    field: Field,
    u: ArrayLike,
    *,
    zones: Any = None,
    weights: ArrayLike | None = None,
    link: bool = False,
) -> Field:
    """The field of the total weight of the nodes above `u`: a count, an area or a number of people.

    Parameters
    ----------
    field : Field
        What is known about the nodes.
    u : float or array_like
        The level, or one for each node.
    zones, weights
        As in `aggregate`. Without `weights`, the result counts the nodes.
    link : bool
        Whether `u` is on the data's scale.

    Returns
    -------
    Field
        It is derived, as by `derive`. Its ``quantile`` gives an interval for the total.

    Examples
    --------
    >>> import excursions as ex
    >>> field = ex.Gaussian([9.0, 0.0, -9.0], covariance=1.0)
    >>> ex.area_above(field, u=0, weights=[10, 5, 1]).quantile([0.05, 0.95])
    array([10., 15.])
    """
    ((source, shape, _),) = arguments_of([field], flag("link", link))
    present = field._present(Run())
    levels, nodes = node_levels(u, field._labels(), shape, present).copy(), np.flatnonzero(present)
    if link:
        levels[nodes] = field._link(levels[nodes], nodes)
    found = Zones.of(zones, weights, shape, field._labels(), present)
    summed = SummedSource(source, Sums(found.weights, levels=levels), found.present)
    return field_of(summed, found.shape, found.labels)
