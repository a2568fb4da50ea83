"""The Huggins method's own figure."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from estimation.presentation.drawing import INK, MOST_PANELS, column, label, picture
from estimation.presentation.layout import Picture
from estimation.presentation.view import Row, View, split


def length_frequencies(view: View) -> Iterator[Picture]:
    def draw(rows: Sequence[Row], axes: Axes) -> None:
        edges = np.append(column(rows, "length_from"), rows[-1]["length_to"])
        axes.stairs(np.nan_to_num(column(rows, "estimate")), edges, fill=True, color=INK, alpha=0.45, label="Corrected")
        axes.stairs(column(rows, "caught"), edges, fill=True, color="#3c4349", label="Raw catch")
        axes.vlines((edges[1:] + edges[:-1]) / 2, column(rows, "lower"), column(rows, "upper"), color=INK, lw=0.8)
        axes.set(xlabel=label(view.analysis["columns"]["length"]), ylabel="Fish")

    for rows in list(split(view.rows("length_frequency"), view.unit_keys).values())[:MOST_PANELS]:
        yield picture(f"Raw and corrected length frequency: {view.unit_name(rows[0])}.", partial(draw, rows), 2.8)
