"""Figures of the answers at the nodes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import choice
from ..domains import Lattice, Mesh
from ..domains._axes import axis_of
from ..polygons import tricontourmap
from ..polygons._interpolated import interpolate
from ..questions import Band, ConfidenceSets, ContourMap, ExcursionSet, Integral, Regions
from . import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

MOST_NUMBERED = 20

_Result = TypeVar("_Result", ExcursionSet, ContourMap, Band, Regions, ConfidenceSets)


def _placed(result: _Result, geometry: object) -> _Result:
    """A labelled result in the order of the geometry or, without one, with x as its last axis."""
    if (labels := result._labels) is None:
        return result
    arrays = result._per_node()
    if isinstance(geometry, Mesh | Lattice) and arrays:
        order = geometry._order("result", labels, next(iter(arrays.values())).shape)
        if order is not None:
            arrays = {name: a.ravel()[order].reshape(geometry.shape) for name, a in arrays.items()}
        return replace(result, **arrays, _labels=None)
    if geometry is None and [axis_of(dim, labels) for dim in labels.dims] == [0, 1]:
        turned = {name: array.T for name, array in arrays.items()}
        return replace(result, **turned, _labels=labels.only([1, 0]))
    return result


def excursion_set(
    result: ExcursionSet,
    geometry: Mesh | Lattice | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    cmap: str | Colormap = "Blues",
    colorbar: bool = True,
    legend: bool = True,
) -> Axes:
    """Draw the excursion function, the nodes of its set, and where the mean passes the level.

    Nodes where F is unknown are grey.
    """
    from ._canvas import ramp
    from ._placing import for_nodes
    from ._series import Series

    style.expect(result, ExcursionSet)
    result = _placed(result, geometry)
    scale = ramp(cmap, 0, 1)
    canvas = for_nodes(result.F, result._labels, geometry, ax)
    name = style.set_name(result.kind, result.alpha, result.false_share)
    function = style.function_name(result.kind)
    level = "Mean = " + ("$u$" if np.ndim(result.u) else f"{result.u:.4g}")
    excess = np.where(result.subset, result.mean - result.u, np.nan)
    if isinstance(canvas, Series):
        canvas.curve(result.F, "$F$", color=style.BLUE)
        canvas.spans(result.E, name, facecolor=style.VERMILION, alpha=0.25)
        canvas.marks(np.heaviside(excess, 1), level, **style.LEVEL)
        canvas.ax.set(ylabel=function, ylim=(-0.03, 1.03))
    else:
        canvas.shade(result.F, scale)
        canvas.outline(result.E, name, **style.SET)
        canvas.contour(excess, level, **style.LEVEL)
        if colorbar:
            canvas.colorbar(scale, function)
    return canvas.finish(legend)


def contour_map(
    result: ContourMap,
    geometry: Mesh | Lattice | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    cmap: str | Colormap = "viridis",
    colorbar: bool = True,
    legend: bool = True,
) -> Axes:
    """Draw the level sets in ``result.colors(cmap)`` and, if it has F, the credible region."""
    from ._canvas import classes
    from ._map import Map
    from ._placing import for_nodes
    from ._series import Series

    style.expect(result, ContourMap)
    result = _placed(result, geometry)
    colors = result.colors(cmap)
    mean = np.where(result.subset, result.mean, np.nan)
    canvas = for_nodes(result.G, result._labels, geometry, ax)
    name = style.set_name("=", result.alpha)
    if isinstance(canvas, Series):
        for group, color in enumerate(colors):
            canvas.spans(np.equal(result.G, group), facecolor=color)
        if result.E is not None:
            canvas.spans(result.subset & ~result.E, name, **style.CREDIBLE)
        for level in result.levels:
            canvas.ax.axhline(level, **style.CONTOUR)
        canvas.curve(mean, color="white", linewidth=3)
        canvas.curve(mean, "Mean", color="black", linewidth=1.2)
    elif isinstance(canvas, Map) and (
        result.subset.ravel()[canvas.geometry.triangles].all(axis=1).any()
    ):
        z = np.ma.masked_invalid(mean.ravel())
        contours = tricontourmap(canvas.geometry, z, np.unique(result.levels))
        groups = np.r_[0, np.searchsorted(result.levels, contours.levels, side="right")]
        for polygon, color in zip(contours.bands, colors[groups], strict=True):
            canvas.fill(polygon, facecolor=color)
        if result.F is not None:
            canvas.fill(_credible(result, canvas.geometry), name, **style.CREDIBLE)
        for line in contours.lines:
            canvas.lines(line, **style.CONTOUR)
    else:
        canvas.shade(np.where(result.subset, result.G, np.nan), classes(colors), smooth=False)
        if result.E is not None and not isinstance(canvas, Map):
            unsure = (result.subset & ~result.E).ravel()[canvas.geometry.triangles]
            canvas.paint(np.asarray(unsure.any(axis=1)), name, color="0.7")
    if colorbar:
        style.level_bar(canvas, colors, result.levels, "Mean")
    return canvas.finish(legend)


def _credible(result: ContourMap, geometry: Mesh | Lattice) -> Any:
    """The credible region on the triangles of the subset."""
    whole = result.subset.ravel()[geometry.triangles].all(axis=1)
    mesh = geometry._as_mesh()
    return interpolate(
        result, mesh if whole.all() else Mesh(mesh.vertices, mesh.triangles[whole])
    ).credible


def band(
    result: Band,
    geometry: Mesh | Lattice | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    show: Literal["width", "lower", "upper"] = "width",
    cmap: str | Colormap = "viridis",
    colorbar: bool = True,
    legend: bool = True,
) -> Axes:
    """Draw the simultaneous band, the pointwise band and the mean of a series.

    A map has room for one surface: `show` picks the simultaneous band's width or a limit.
    """
    from ._canvas import ramp
    from ._placing import for_nodes
    from ._series import Series

    style.expect(result, Band)
    result = _placed(result, geometry)
    choice("show", show, ("width", "lower", "upper"))
    values = result.upper - result.lower if show == "width" else getattr(result, show)
    known = values[np.isfinite(values)]
    scale = ramp(cmap, *((known.min(), known.max()) if known.size else (0, 1)))
    canvas = for_nodes(values, result._labels, geometry, ax)
    share = style.percent(result.alpha)
    if isinstance(canvas, Series):
        canvas.ribbon(result.lower, result.upper, f"{share} simultaneous", facecolor="#C6E2F3")
        pointwise = result.pointwise_lower, result.pointwise_upper
        canvas.ribbon(*pointwise, f"{share} pointwise", facecolor=style.SKY)
        canvas.curve(result.mean, "Mean", color="black", linewidth=1.2)
    else:
        canvas.shade(values, scale)
        if colorbar:
            what = "Width" if show == "width" else f"{show.capitalize()} limit"
            canvas.colorbar(scale, f"{what} of the {share} simultaneous band")
    return canvas.finish(legend)


def confidence_sets(
    result: ConfidenceSets,
    geometry: Mesh | Lattice | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    legend: bool = True,
) -> Axes:
    """Draw where the true value is surely above the level, perhaps above it, and surely not.

    A series also has the estimate and its band; a map, where the estimate passes the level.
    """
    from ._canvas import classes
    from ._placing import for_nodes
    from ._series import Series

    style.expect(result, ConfidenceSets)
    result = _placed(result, geometry)
    canvas = for_nodes(result.inner, result._labels, geometry, ax)
    level = "$u$" if np.ndim(result.u) else f"{result.u:.4g}"
    share = style.percent(result.alpha)
    inner, outer = f"Above {level} ({share} inner set)", f"May be above ({share} outer set)"
    if isinstance(canvas, Series):
        canvas.legend_columns = 2
        canvas.spans(result.inner, inner, facecolor=style.VERMILION, alpha=0.45)
        canvas.spans(result.outer & ~result.inner, outer, facecolor=style.UNDECIDED, alpha=0.6)
        canvas.ribbon(
            result.lower,
            result.upper,
            f"\u00b1 {result.critical_value:.2f} standard errors",
            facecolor=style.SKY,
            alpha=0.7,
        )
        canvas.curve(result.mean, "Estimate", color="black", linewidth=1.2)
        canvas.curve(np.broadcast_to(result.u, result.mean.shape), **style.LEVEL)
        return canvas.finish(legend)
    colors = [style.RULED_OUT, style.UNDECIDED, style.VERMILION]
    sets = np.where(result.subset, result.outer.astype(float) + result.inner, np.nan)
    canvas.shade(sets, classes(colors), smooth=False)
    for label, color in zip([inner, outer, f"Not above {level}"], colors[::-1], strict=True):
        canvas.key(label, color=color)
    if canvas.projection is None:
        canvas.contour(result.mean - result.u, f"Estimate = {level}", **style.LEVEL)
    return canvas.finish(legend)


def regions(
    result: Regions,
    geometry: Mesh | Lattice | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    colorbar: bool = True,
) -> Axes:
    """Draw each region in a colour, and number the twenty largest."""
    from ._canvas import classes
    from ._placing import for_nodes
    from ._series import Series

    style.expect(result, Regions)
    result = _placed(result, geometry)
    labels = result.labels.ravel()
    count = len(result.probability)
    canvas = for_nodes(result.labels, result._labels, geometry, ax)
    colors = [style.PALETTE[k % len(style.PALETTE)] for k in range(count)]
    if isinstance(canvas, Series):
        for k, color in enumerate(colors[: len(style.PALETTE)]):
            canvas.spans((labels > 0) & ((labels - 1) % len(style.PALETTE) == k), facecolor=color)
        canvas.curve(np.where(result.subset, 0.0, np.nan), color="none")
        canvas.ax.set_yticks([])
        places: Any = np.arange(len(labels))[:, None]
    else:
        values = np.where(result.subset.ravel(), labels, np.nan)
        canvas.shade(values, classes(["white", *colors]), smooth=False)
        places = canvas.geometry.vertices
    for label in range(1, min(count, MOST_NUMBERED) + 1):
        nodes = np.flatnonzero(labels == label)
        distances = np.square(places[nodes] - places[nodes].mean(axis=0)).sum(axis=1)
        canvas.number(nodes[distances.argmin()], str(label))
    if colorbar:
        shown = np.arange(count + 1)[:: count // 12 + 1]
        title = f"Region (each holds at {style.percent(result.alpha)})"
        canvas.colorbar(classes(["white", *colors]), title, shown, ["none", *map(str, shown[1:])])
    return canvas.finish(legend=False)


def integral(result: Integral, geometry: object = None, *, ax: Axes | None = None) -> Axes:
    """Draw the probability with two standard errors, on a log scale if it is under 0.001.

    It has no nodes, so `geometry` is not used.
    """
    from ._series import Series

    style.expect(result, Integral)
    axes = Series(ax, np.zeros(1)).ax
    value, error, name = result.p, result.error, "Probability"
    if result.p < 1e-3 and np.isfinite(result.log_p):
        value, error, name = result.log_p, result.log_error, "Log of the probability"
    marker, note = ("<", "upper bound") if result.stopped else ("o", "\u00b1 2 standard errors")
    axes.errorbar(value, 0, xerr=2 * error, marker=marker, color=style.BLUE, capsize=4)
    axes.set(xlabel=f"{name} ({note})", yticks=[])
    axes.margins(x=0.3)
    return axes
