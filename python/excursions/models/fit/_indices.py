"""Bases with one weight for each label, or for each of some evenly spaced times."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Shape, where
from ..._errors import InputError, InputTypeError, warn
from ...domains._labelling.labels import labels_of, unlabelled
from ...domains._labelling.tables import Table
from ...domains._labelling.terms import mixed_array, with_plain_levels
from ...domains._labelling.times import as_times, date_of
from ...domains._locations.points import Coordinates
from ._points import Axes, GivenPoints
from ._prior import Basis

#: The share of a step by which a time may be off. A change to summer time moves a day by 0.042.
_NUMBER_SLACK, _DATE_SLACK = 1e-3, 0.05
#: More steps than this mean that the spacing was misread, or that a time is in other units.
_MAX_STEPS = 1_000_000
#: Regular times with one gap that is so many times shorter probably have a slip in them.
_SUSPICIOUS_GAP_STEPS = 8
_DAYS_IN_MONTH = 365.25 / 12


class Index(Basis):
    """A point's coordinate is the number of its weight, counted from `first`."""

    first: int = 0

    @abstractmethod
    def covering(self, points: Any) -> Index:
        """With weights for these points too. The old points keep their coordinates."""

    def locate(self, points: Floats) -> tuple[Floats, Shape]:
        return points.reshape(-1, 1), points.shape or (1,)

    def at(self, coordinates: Floats) -> sparse.csr_array:
        count, columns = len(coordinates), coordinates[:, 0].astype(np.int64) - self.first
        return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, self.size))


class Levels(Index):
    """Labels go by their text, so that 7, 7.0 and "7" are one level."""

    def __init__(self, numbers: dict[str, int] | None = None) -> None:
        self._numbers = numbers or {}

    @property
    def size(self) -> int:
        return len(self._numbers)

    def covering(self, points: Any) -> Levels:
        names = dict.fromkeys([*self._numbers, *sorted(set(_as_text(points).ravel()))])
        return Levels({name: k for k, name in enumerate(names)}) if len(names) > self.size else self

    def read(self, points: Any, fitted: Axes | None = None) -> GivenPoints:
        numbers = np.vectorize(self._numbers.get, [float])(_as_text(points))
        return GivenPoints(numbers, labels_of(points), Axes())


def _as_text(points: Any) -> Any:
    if points is None:
        raise InputTypeError("points is None, but an IID prior needs the label of each response")
    if Table.of(points) is not None:
        raise InputTypeError(
            "an IID prior takes one column of labels, not a table. For each pair of two labels, "
            "use Effect(IID(), first, over=Effect(IID(), second))"
        )
    if (times := as_times(points)) is not None:
        values = times.astype("datetime64[us]").astype(object)
    else:
        values = mixed_array("points", unlabelled(with_plain_levels(points))).astype(object)
    texts = np.array([_text(label) for label in values.flat], dtype=object).reshape(values.shape)
    if (is_missing := np.asarray(texts == None)).any():  # noqa: E711
        raise InputError(
            f"a label is missing{where(is_missing)}; drop that row, or give it a label"
        )
    return texts


def _text(label: Any) -> str | None:
    if label is None or type(label).__name__ == "NAType" or label != label:
        return None
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


@dataclass(frozen=True)
class Steps(Index):
    """The times ``origin + k * step`` for k from `first` to `last`. Dates count days, or months."""

    origin: float
    step: float
    are_dates: bool
    is_monthly: bool
    first: int = 0
    last: int = 0

    @classmethod
    def of(cls, points: Any) -> Steps:
        """The step is the shortest gap."""
        given = _on_a_line(points)
        if len(times := np.unique(given.array)) < 2:
            raise InputError("a prior for times needs at least two different ones")
        is_monthly = given.are_dates and _are_monthly(times)
        times = np.unique(_months(times)) if is_monthly else times
        is_gap = np.diff(times) > 1e-9 * np.ptp(times)
        gaps = np.diff(times)[is_gap]
        step = float(np.median(gaps[gaps < 1.1 * gaps.min()]))
        steps = cls(float(times[0]), step, given.are_dates, is_monthly).covering(points)
        usual = np.median(numbers := np.rint(gaps / step))
        if usual >= _SUSPICIOUS_GAP_STEPS and np.mean(numbers == usual) > 0.5:
            at = times[1:][is_gap][gaps.argmin()]
            shown = date_of(at) if given.are_dates and not is_monthly else f"{at:g}"
            warn(
                f"the step is taken as {steps._step()}, which is the gap before {shown}, but most "
                f"gaps are {usual:g} times as long. If that time is a slip, round it"
            )
        return steps

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    def covering(self, points: Any) -> Steps:
        numbers = self.read(points).array
        first, last = int(numbers.min(initial=self.first)), int(numbers.max(initial=self.last))
        if last - first > _MAX_STEPS:
            raise InputError(
                f"the times span {last - first} steps of {self._step()}; check their units, and "
                "that they are evenly spaced"
            )
        return self if last - first < self.size else replace(self, first=first, last=last)

    def read(self, points: Any, fitted: Axes | None = None) -> GivenPoints:
        given = _on_a_line(points)
        if given.are_dates != self.are_dates and given.array.size:
            wanted = "dates" if self.are_dates else "numbers"
            raise InputTypeError(f"the times must be {wanted}, as those of the fit were")
        times = _months(given.array) if self.is_monthly else given.array
        numbers = (times - self.origin) / self.step
        slack = _DATE_SLACK if self.are_dates else _NUMBER_SLACK
        if (is_off := np.asarray(np.abs(numbers - numbers.round()) > slack)).any():
            shown = date_of if self.are_dates else "{:g}".format
            raise InputError(
                f"the times must be evenly spaced, with or without gaps, but "
                f"{shown(given.array[is_off][0])}{where(is_off)} is not a whole number of steps of "
                f"{self._step()} from the first. Round them, or use a Matern prior on a line"
            )
        return GivenPoints(np.asarray(numbers.round()), given.labels, Axes(), extra=given.extra)

    def _step(self) -> str:
        return f"{self.step:g}" + (" months" if self.is_monthly else " days" * self.are_dates)


def _on_a_line(points: Any) -> Coordinates:
    if points is None:
        raise InputTypeError("points is None, but this prior needs the time of each response")
    return Coordinates.on_a_line("points", points)


def _months(days: Floats) -> Floats:
    return np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(float)


def _are_monthly(days: Floats) -> bool:
    """Whether dates lie at the same place in different months, such as the middle or the end."""
    starts = _months(days).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    return bool(np.diff(days).min() > _DAYS_IN_MONTH - 3 and np.ptp(days - starts) <= 3.1)
