"""The report's figures, after those of the papers. Each function draws from one group's rows, if it has any."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from estimation.inference.stored import stored_models
from estimation.presentation.drawing import (
    DOUBT,
    INK,
    RAW,
    RULE,
    Picture,
    band,
    column,
    label,
    ladder,
    ladder_height,
    picture,
    spread_out,
)
from estimation.presentation.view import Row, View, estimator_name, split

_NAMED_UNITS = 40
_MOST_PANELS = 6
_MOST_CURVES = 12
_QUANTITIES = {
    "abundance": "Expected abundance",
    "detection": "Detection probability",
    "presence": "Chance of holding fish",
    "reach_share": "Share taken in the reach",
    "suitability": "Habitat suitability",
}


def abundance(view: View) -> Iterator[Picture]:
    for (estimator,), rows in list(split(view.rows("abundance"), ["estimator"]).items())[:2]:
        rows = sorted((row for row in rows if row["estimate"] is not None), key=lambda row: -row["estimate"])
        caption = f"Abundance with {view.level} intervals" + (
            f", by {estimator_name(estimator)}." if estimator else "."
        )
        if len(rows) > _NAMED_UNITS:
            yield picture(f"{caption} The {len(rows):,} units are in order of abundance.", partial(_ranked_units, rows))
        elif rows:
            doubt = " Orange marks a doubtful estimate." if any(row["status"] != "ok" for row in rows) else ""
            yield picture(caption + doubt, partial(_named_units, view, rows), ladder_height(len(rows)))


def _named_units(view: View, rows: Sequence[Row], axes: Axes) -> None:
    ladder(axes, [view.unit_name(row) for row in rows], rows, [INK if row["status"] == "ok" else DOUBT for row in rows])
    axes.scatter(column(rows, "caught"), range(len(rows)), marker="|", c=RAW, s=40, label="Caught or seen")
    axes.scatter([], [], c=INK, s=16, label="Estimate")
    edge = min(axes.get_xlim()[1], 3 * rows[0]["estimate"] + 10)
    for at, row in enumerate(rows):
        if row["lower"] is not None and (row["upper"] is None or row["upper"] > edge):
            colour = INK if row["status"] == "ok" else DOUBT
            axes.plot([row["lower"], edge], [at, at], ":>", color=colour, markevery=[1], ms=4, clip_on=False)
    axes.set(xlim=(0, edge), xlabel="Fish")


def _ranked_units(rows: Sequence[Row], axes: Axes) -> None:
    places = np.arange(1, len(rows) + 1)
    limits = column(rows, "lower"), column(rows, "upper")
    axes.vlines(places, *limits, color=INK, alpha=0.3, lw=min(1.5, 250 / len(rows)), rasterized=True)
    axes.plot(places, column(rows, "caught"), ".", color=RAW, ms=2, label="Caught or seen", rasterized=True)
    axes.plot(places, column(rows, "estimate"), color=INK, label="Estimate")
    top = min(axes.get_ylim()[1], 2 * rows[0]["estimate"] + 5)
    axes.set(xlabel="Units", ylabel="Fish" + spread_out(axes, "y", column(rows, "estimate")), ylim=(0, top))


def depletion(view: View) -> Iterator[Picture]:
    estimates = {key: rows[0] for key, rows in split(view.rows("abundance"), view.unit_keys).items()}
    units = [
        (estimates[key], rows) for key, rows in split(view.rows("catches"), view.unit_keys).items() if len(rows) > 1
    ]
    units = sorted((each for each in units if each[0]["caught"]), key=lambda each: -each[0]["caught"])

    def draw(axes: Axes) -> None:
        for unit, rows in units[:_MOST_PANELS]:
            catch = column(rows, "catch")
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
        axes.set(xlabel="Fish already removed", ylabel=f"Catch{per}", ylim=(0, None))

    if units:
        some = f" The {_MOST_PANELS} units with most fish are shown." if len(units) > _MOST_PANELS else ""
        yield picture(f"Depletion: each line reaches zero at the estimated abundance.{some}", draw, 3.4)


def responses(view: View) -> Iterator[Picture]:
    curves = split(view.rows("effects"), ["parameter", "covariate"])
    drawn_as_selectivity = {view.analysis["columns"].get(role) for role in ("length", "size_class")} | {"size_class"}
    if view.rows("selectivity"):
        curves = {
            key: rows for key, rows in curves.items() if key[0] != "detection" or key[1] not in drawn_as_selectivity
        }
    first = sorted(curves, key=lambda key: key[0] not in ("detection", "suitability"))
    for parameter, covariate in first[:_MOST_CURVES]:
        rows = curves[parameter, covariate]
        if any(row["estimate"] is not None for row in rows):
            stepped = rows[0]["level"] is not None or len(rows) <= 2
            caption = f"{_QUANTITIES[parameter]} by {covariate}, with other covariates typical."
            height = ladder_height(min(len(rows), _NAMED_UNITS)) if stepped else 2.6
            yield picture(caption, partial(_response, parameter, covariate, rows, stepped), height)


def _response(parameter: str, covariate: str, rows: Sequence[Row], stepped: bool, axes: Axes) -> None:
    limits = (0, None if parameter == "abundance" else 1)
    if stepped:
        ladder(axes, [row["level"] or f"{row['value']:g}" for row in rows[:_NAMED_UNITS]], rows[:_NAMED_UNITS])
        axes.set(xlabel=_QUANTITIES[parameter], ylabel=label(covariate), xlim=limits)
    else:
        band(axes, column(rows, "value"), rows)
        axes.set(xlabel=label(covariate, 40), ylabel=_QUANTITIES[parameter], ylim=limits)


def coefficients(view: View) -> Iterator[Picture]:
    rows = [
        row for row in view.of_top_model("coefficients") if row["estimate"] is not None and row["term"] != "Intercept"
    ]
    for (parameter,), own in split(rows, ["parameter"]).items():
        if len(own) > 1 and parameter != "length":
            own = own[:_NAMED_UNITS]
            included = (
                " At the right is each term's probability of being in the model."
                if own[0]["inclusion"] is not None
                else ""
            )
            caption = f"Coefficients of {parameter.replace('_', ' ')} with {view.level} intervals.{included}"
            yield picture(caption, partial(_coefficients, own), ladder_height(len(own)))


def _coefficients(rows: Sequence[Row], axes: Axes) -> None:
    axes.axvline(0, color=RULE, lw=1)
    ladder(axes, [re.sub(r"(?:factor|scale)\(([^()]*)\)", r"\1", row["term"]) for row in rows], rows)
    axes.set_xlabel("Effect on the link scale")
    if rows[0]["inclusion"] is not None:
        right = axes.secondary_yaxis("right")
        right.set_ticks(
            range(len(rows)), ["" if row["inclusion"] is None else f"{row['inclusion']:.2f}" for row in rows]
        )


def length_frequencies(view: View) -> Iterator[Picture]:
    def draw(rows: Sequence[Row], axes: Axes) -> None:
        edges = np.append(column(rows, "length_from"), rows[-1]["length_to"])
        axes.stairs(np.nan_to_num(column(rows, "estimate")), edges, fill=True, color=INK, alpha=0.45, label="Corrected")
        axes.stairs(column(rows, "caught"), edges, fill=True, color="#3c4349", label="Raw catch")
        axes.vlines((edges[1:] + edges[:-1]) / 2, column(rows, "lower"), column(rows, "upper"), color=INK, lw=0.8)
        axes.set(xlabel=label(view.analysis["columns"]["length"]), ylabel="Fish")

    for rows in list(split(view.rows("length_frequency"), view.unit_keys).values())[:_MOST_PANELS]:
        yield picture(f"Raw and corrected length frequency: {view.unit_name(rows[0])}.", partial(draw, rows), 2.8)


def selectivity(view: View) -> Iterator[Picture]:
    rows = view.rows("selectivity")

    def draw(axes: Axes) -> None:
        if rows[0]["size_class"] is not None:
            names = [", ".join(filter(None, (row["size_class"], row["curve"]))) for row in rows[:_NAMED_UNITS]]
            ladder(axes, names, rows[:_NAMED_UNITS])
            axes.set(xlabel="Capture probability on one pass", xlim=(0, 1))
            return
        for (curve,), own in list(split(rows, ["curve"]).items())[:_MOST_PANELS]:
            band(axes, column(own, "at_length"), own, curve and label(curve, 16))
        axes.set(
            xlabel=label(view.analysis["columns"]["length"]), ylabel="Capture probability on one pass", ylim=(0, 1)
        )

    if rows:
        height = 3.0 if rows[0]["size_class"] is None else ladder_height(min(len(rows), _NAMED_UNITS))
        yield picture(f"Size selectivity, with {view.level} intervals.", draw, height)


def residuals(view: View) -> Iterator[Picture]:
    rows = [row for row in view.rows("residuals") if row["expected"] and row["residual"] is not None]

    def draw(axes: Axes) -> None:
        axes.axhspan(-2, 2, color=RULE, alpha=0.35, lw=0)
        many = len(rows) > 500
        axes.scatter(
            column(rows, "expected"),
            column(rows, "residual"),
            s=4 if many else 12,
            c=INK,
            alpha=0.6,
            lw=0,
            rasterized=many,
        )
        axes.set(xlabel="Expected count" + spread_out(axes, "x", column(rows, "expected")), ylabel="Pearson residual")

    if rows:
        yield picture("Residuals of the top model. Most should lie in the band, with no trend.", draw, 2.8)


def traces(view: View) -> Iterator[Picture]:
    """The coefficients that mixed worst."""
    sampled = [row for row in view.of_top_model("coefficients") if row["ess"] is not None]
    block = view.fit()
    if not sampled or block is None:
        return
    draws = stored_models(block)[0].named_draws()

    def draw(chains: np.ndarray, name: str, axes: Axes) -> None:
        kept = np.arange(0, chains.shape[1], -(-chains.shape[1] // 300))
        axes.plot(kept, chains[:, kept].T, lw=0.5, alpha=0.8, rasterized=True)
        axes.set(xlabel="Stored draw", ylabel=label(name, 22))

    for row in sorted(sampled, key=lambda row: row["ess"])[:3]:
        caption = f"Trace of {row['term']} in {row['parameter']} (ESS {row['ess']:,.0f}). The chains should overlap."
        yield picture(caption, partial(draw, draws[row["parameter"]][row["term"]], row["term"]), 2.2)
