"""Numeric columns of a CSV file, as people and spreadsheets save it. Shared by the examples."""

import codecs
import csv
import io
import math
from collections.abc import Collection
from pathlib import Path

import numpy as np

MISSING = {"", "na", "nan", "n/a", "#n/a", "null"}


def read_columns(path: Path, *names: str, may_be_missing: Collection[str] = ()) -> list[np.ndarray]:
    """The named columns, with NaN for a missing value. Exits with the cause if that fails."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SystemExit(f"cannot read {path}: {error.strerror}") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only ASCII names and numbers are used, so any other code page will do as well.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")

    for delimiter in ",;\t":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        rows = ([cell.strip() for cell in row] for row in reader)
        headers = ([cell.lower() for cell in row] for row in rows)
        if header := next((cells for cells in headers if set(names) <= set(cells)), None):
            break
    else:
        raise SystemExit(f"{path} has no header line with the columns {', '.join(names)}")

    if repeated := [name for name in names if header.count(name) > 1]:
        raise SystemExit(f"{path} has several columns named {repeated[0]}")

    def number(row: list[str], name: str) -> float:
        cell = row[header.index(name)]
        if cell.lower() in MISSING and name in may_be_missing:
            return math.nan
        try:
            # Spreadsheets separate by semicolons where the comma is the decimal mark.
            value = float(cell.replace(",", ".") if delimiter == ";" else cell)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise SystemExit(f"{path}, line {reader.line_num}: {name} is {cell!r}, not a number")
        return value

    table = []
    for row in filter(any, rows):
        if any(row[len(header) :]) or len(row) <= max(map(header.index, names)):
            raise SystemExit(
                f"{path}, line {reader.line_num}: {len(row)} cells under a header of {len(header)}"
            )
        table.append([number(row, name) for name in names])
    if not table:
        raise SystemExit(f"{path} has no rows under its header")
    return list(np.array(table).T)
