"""The figure of size selectivity."""

from collections.abc import Iterator

from matplotlib.axes import Axes

from estimation.methods.shared.model_figures import curve_titles, response_curves
from estimation.methods.size_selective.family import SelectiveRemoval
from estimation.presentation.drawing import (
    MOST_NAMED_ROWS,
    MOST_PANELS,
    band,
    column,
    label,
    ladder,
    ladder_height,
    picture,
)
from estimation.presentation.layout import Picture
from estimation.presentation.view import View, split
from estimation.summaries.sizes.classes import SIZE_CLASS


def selectivity_curves(view: View) -> Iterator[Picture]:
    rows = view.rows("selectivity")

    def draw(axes: Axes) -> None:
        if rows[0]["size_class"] is not None:
            names = [", ".join(filter(None, (row["size_class"], row["curve"]))) for row in rows[:MOST_NAMED_ROWS]]
            ladder(axes, names, rows[:MOST_NAMED_ROWS])
            axes.set(xlabel="Capture probability on one pass", xlim=(0, 1))
            return
        for (curve,), points in list(split(rows, ["curve"]).items())[:MOST_PANELS]:
            band(axes, column(points, "at_length"), points, curve and label(curve, 16))
        axes.set(
            xlabel=label(view.analysis["columns"]["length"]), ylabel="Capture probability on one pass", ylim=(0, 1)
        )

    if rows:
        height = 3.0 if rows[0]["size_class"] is None else ladder_height(min(len(rows), MOST_NAMED_ROWS))
        yield picture(f"Size selectivity, with {view.level} intervals.", draw, height)


def other_responses(view: View) -> Iterator[Picture]:
    """The response curves that selectivity has not already shown."""
    columns = view.analysis["columns"]
    sizes = [columns.get("length"), columns.get("size_class"), SIZE_CLASS] if view.rows("selectivity") else []
    return response_curves(view, curve_titles(SelectiveRemoval.parameters), sizes)
