"""Colours and words that the figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._errors import InputTypeError

if TYPE_CHECKING:
    from ._canvas import Canvas

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, VERMILION, SKY = "#0072B2", "#D55E00", "#56B4E9"
PALETTE = (BLUE, "#E69F00", "#009E73", "#CC79A7", SKY, VERMILION, "#F0E442")
UNDECIDED, RULED_OUT = "#F5D590", "#DCEBF5"

SET: dict[str, Any] = {"color": VERMILION, "linewidth": 1.5}
LEVEL: dict[str, Any] = {"color": "black", "linewidth": 0.9, "linestyle": "--"}
CONTOUR: dict[str, Any] = {"color": "black", "linewidth": 0.6}
CREDIBLE: dict[str, Any] = {"facecolor": (1, 1, 1, 0.45), "edgecolor": "0.45", "hatch": "///"}


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g} %"


def set_name(kind: str, alpha: float, false_share: float = 0) -> str:
    names = {">": "set above", "<": "set below", "=": "credible region"}
    caveat = f", up to {100 * false_share:.10g} % false" if false_share else ""
    return f"{percent(alpha)} {names.get(kind, 'sets')}{caveat}"


def function_name(kind: str) -> str:
    return {"=": "Contour function", "contourmap": "Contour map function"}.get(
        kind, "Excursion function"
    ) + " $F$"


def level_bar(canvas: Canvas, colors: Any, levels: Floats, label: str) -> None:
    """A colour bar with a block for each band, and the levels between them."""
    from ._canvas import classes

    shown = np.arange(len(levels))[:: len(levels) // 12 + 1]
    gap = np.diff(levels).min(initial=np.abs(levels).max(initial=0)) or 1.0
    digits = 3 + int(np.log10(max(np.abs(levels).max(initial=0) / gap, 1)))
    # Rounding first keeps 15000 from becoming 1.5e+04.
    rounded = (float(f"{level:.{digits}g}") for level in levels[shown])
    names = [f"{level:.{max(digits, 7)}g}".replace("-", "\N{MINUS SIGN}") for level in rounded]
    canvas.colorbar(classes(colors), label, shown + 0.5, names)


def expect(result: object, kind: type) -> None:
    if not isinstance(result, kind):
        raise InputTypeError(f"result must be of type {kind.__name__}, not {type(result).__name__}")
