"""How a method or a summary says what the report should show of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from estimation.presentation.view import View

Section = Literal["Whole population", "Trend", "Estimates", "Models", "Figures", "Diagnostics", "Index"]

Drawer = Callable[[View], Iterator["Picture"]]
"""Draws from one group's rows, if it has any."""


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str
    """A data URL. In an image, no label can act as markup."""


@dataclass(frozen=True)
class ListingSpec:
    section: Section
    table: str
    title: str
    columns: str
    """The columns after the keys, with spaces between. `interval` is the two limits."""
    most_rows: int
