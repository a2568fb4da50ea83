"""The decline of the catch from pass to pass."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from estimation.presentation.drawing import MOST_PANELS, column, label, picture
from estimation.presentation.layout import Picture
from estimation.presentation.view import View, split


def depletion_lines(view: View) -> Iterator[Picture]:
    estimates = {key: rows[0] for key, rows in split(view.rows("abundance"), view.unit_keys).items()}
    units = [
        (estimates[key], rows) for key, rows in split(view.rows("catches"), view.unit_keys).items() if len(rows) > 1
    ]
    caught = "caught_weight" if view.is_weighed else "caught"
    units = sorted((each for each in units if each[0][caught]), key=lambda each: -each[0][caught])

    def draw(axes: Axes) -> None:
        for unit, rows in units[:MOST_PANELS]:
            catch = column(rows, "catch_weight" if view.is_weighed else "catch")
            before = np.cumsum(catch) - catch
            rate = catch / np.nan_to_num(column(rows, "pass_effort"), nan=1)
            (points,) = axes.plot(before, rate, "o", ms=4, label=label(view.unit_name(unit), 16))
            if unit["estimate"] and unit["status"] != "no_depletion":
                left = unit["estimate"] - before
                axes.plot(
                    [0, unit["estimate"]],
                    [unit["estimate"] * rate.sum() / left.sum(), 0],
                    lw=1,
                    color=points.get_color(),
                )
        per = " per effort" if units[0][1][0]["pass_effort"] is not None else ""
        axes.set(xlabel=f"{view.amount_name} already removed", ylabel=f"Catch{per}", ylim=(0, None))

    if units:
        some = f" The {MOST_PANELS} units with the largest catches are shown." if len(units) > MOST_PANELS else ""
        total = "weight" if view.is_weighed else "abundance"
        yield picture(f"Depletion: each line reaches zero at the estimated {total}.{some}", draw, 3.4)
