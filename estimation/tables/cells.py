"""Typed values as the text that a CSV file would hold, so that every format is interpreted by the same rules."""

import datetime
import decimal
import math
from typing import Any

import numpy as np


def cell_text(value: Any) -> str:
    """A value from JSON, a DataFrame or a sheet. A list, such as all passes of a unit, is joined by commas."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        # Past 2**53 a float has lost digits, which its exponent form shows.
        return str(int(value)) if value.is_integer() and abs(float(value)) < 2**53 else str(value)
    if isinstance(value, int):
        return str(value) if value.bit_length() < 1000 else "inf"
    if isinstance(value, decimal.Decimal):
        return str(int(value)) if value.is_finite() and value.adjusted() < 300 and value == int(value) else str(value)
    if type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat(" ")
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(cell_text(item) or "NA" for item in value)
    return str(value)


def number_texts(numbers: np.ndarray) -> list[str]:
    """`cell_text` of many 64-bit numbers, without asking the type of each."""
    values = numbers.tolist()
    texts = list(map(str, values))
    if numbers.dtype.kind == "f":
        for at in np.flatnonzero(~(np.floor(numbers) < numbers)).tolist():
            texts[at] = cell_text(values[at])
    return texts
