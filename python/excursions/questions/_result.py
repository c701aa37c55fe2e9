"""What all results share."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, Ints, Shape, frozen
from .._errors import MissingExtraError, warn
from ..domains._labels import NodeLabels

if TYPE_CHECKING:
    import xarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An answer, with read-only arrays and no hold on its field."""

    n_samples: int
    converged: bool = True
    _labels: NodeLabels | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def to_xarray(self) -> xarray.Dataset:
        """The per-node arrays as variables and the rest as attributes.

        Where the field came from an xarray or pandas, they have its dimensions and coordinates.
        One that is named like a variable gains an underscore, with a warning.
        """
        per_node = self._per_node()
        rest = {
            name: value for name, value in vars(self).items() if name not in {*per_node, "order"}
        }
        return dataset(per_node, rest, self._labels)

    def _caveat(self) -> str:
        return "" if self.converged else ", not converged"

    def _per_node(self) -> dict[str, Any]:
        """The arrays that have a value for each node."""
        others = ("order", *self._not_per_node())
        return {
            name: value
            for name, value in vars(self).items()
            if not name.startswith("_") and name not in others and np.ndim(value)
        }

    def _not_per_node(self) -> tuple[str, ...]:
        return ()


def dataset(
    per_node: dict[str, Any], rest: dict[str, Any], labels: NodeLabels | None
) -> xarray.Dataset:
    """Of `rest`, what is public and not None becomes an attribute."""
    try:
        import xarray
    except ImportError as error:
        raise MissingExtraError("to_xarray needs xarray: pip install xarray") from error
    variables = {
        name: (labels.dims if labels else tuple(f"dim_{axis}" for axis in range(value.ndim)), value)
        for name, value in per_node.items()
    }
    attributes = {
        name: int(value) if isinstance(value, bool) else value
        for name, value in rest.items()
        if not (name.startswith("_") or value is None)
    }
    coords = labels.for_xarray() if labels and variables else None
    if labels and (names := _unclashed({*labels.dims, *(coords or ())}, variables)):
        warn(f"labels of the nodes are named like variables of the result; renamed {names}")
        nodes = xarray.Dataset(coords=coords)
        known = {old: new for old, new in names.items() if old in {*nodes.coords, *nodes.dims}}
        coords = nodes.rename(known).coords
        dims = tuple(names.get(dim, dim) for dim in labels.dims)
        variables = {name: (dims, value) for name, value in per_node.items()}
    return xarray.Dataset(variables, coords, attributes)


def _unclashed(labels: set[Any], variables: Iterable[str]) -> dict[str, str]:
    """A free name for each label that is also the name of a variable."""
    names = {}
    for name in sorted(labels.intersection(variables)):
        names[name] = f"{name}_"
        while names[name] in labels:
            names[name] += "_"
    return names


def scatter(values: Floats, nodes: Ints, shape: Shape) -> Floats:
    """An array with `values` at the flat `nodes`, and NaN elsewhere."""
    result = np.full(shape, np.nan)
    result.reshape(-1)[nodes] = values
    return result


def warn_of_cap(what: str, n_samples: int) -> None:
    """Say that sampling has not converged, for either of the two causes."""
    warn(
        f"{what} has not converged after {n_samples} samples. Either sampling reached its cap "
        "before the tolerance, or too few samples carry the weight, and then the estimate may be "
        "off by more than its error. Set a larger n_samples, and compare two values of rng: if "
        "they differ by more than the errors allow, ask about fewer nodes or less extreme limits"
    )
