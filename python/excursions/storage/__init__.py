"""Stored results, opened again. Each result writes itself, in `to_xarray`."""

from ._read import from_xarray

__all__ = ["from_xarray"]
