"""What the warnings and the report say about a trend."""

from collections.abc import Mapping

import numpy as np

from estimation import codes
from estimation.arrays import Columns
from estimation.presentation.layout import ListingSpec
from estimation.presentation.view import Row, View, counted, estimator_name, figure_text
from estimation.problems import Notice
from estimation.summaries.population.trend.doubts import FEWEST_TIMES, TOO_FEW_TIMES
from estimation.summaries.totals import DOUBTFUL_UNITS
from estimation.survey.step1_analysis.column_names import names_date

_CHANGE = "times change interval decline_confidence status"
LISTINGS = (
    ListingSpec("Trend", "trend", "Change over time", f"estimator sites {_CHANGE}", 200),
    ListingSpec("Trend", "trend_by_size", "Change by size class", f"estimator size_class {_CHANGE}", 60),
    ListingSpec("Trend", "trend_by_region", "Change by region", f"estimator sites {_CHANGE}", 60),
    ListingSpec("Trend", "trend_by_site", "Change by site", f"estimator {_CHANGE}", 60),
    ListingSpec("Index", "index", "A typical site", "estimator sites estimate interval status", 300),
)

_SUBJECTS = {
    "trend": "the trend",
    "trend_by_site": "some sites' trends",
    "trend_by_region": "some regions' trends",
    "trend_by_size": "some size classes' trends",
}


def status_notices(tables: Mapping[str, Columns]) -> list[Notice]:
    """A warning for each status of a trend."""
    meanings = codes.catalogue("status") | codes.catalogue("warning")
    meanings[DOUBTFUL_UNITS] = "It rests on units whose own status is not `ok`."
    return [
        Notice(status, f"Of {subject}: {meanings[status]}")
        for name, subject in _SUBJECTS.items()
        for status in dict.fromkeys(np.atleast_1d(tables.get(name, {}).get("status", [])).tolist())
        if status != codes.OK
    ]


def followed(view: View) -> str:
    """Such as `density of the class 150 up`."""
    asked = view.analysis["trend"]
    per_area = asked.get("per_area", "area" in view.analysis["columns"])
    name = "density" if per_area else "abundance"
    if asked["of"] == "biomass" or view.is_weighed:
        name = "biomass per area" if per_area else "biomass"
    return f"{name} of the class {asked['size_class']}" if "size_class" in asked else name


def time_step(view: View) -> str:
    """`year`, or else a step of the user's own column."""
    time = view.analysis["trend"]["time"]
    first_times = [row["first_time"] for row in view.rows("trend") if row["first_time"] is not None]
    in_years = names_date(time) or "year" in time.casefold() or any(1800 < each < 2200 for each in first_times)
    return "year" if in_years else f"step of {time}"


def direction(row: Row) -> str | None:
    """`declining` or `growing` if the interval shows it, `unclear` if not, and None if there is no trend."""
    if row["change"] is None or row["upper"] is None:
        return None
    return "declining" if row["upper"] < 0 else "growing" if row["lower"] > 0 else "unclear"


def percent(value: float) -> str:
    return ("+" if value > 0 else "") + figure_text(value, 1 if abs(value) >= 0.095 else 2) + "%"


def headline(view: View) -> str:
    """Of one group."""
    row = view.rows("trend")[0]
    step = time_step(view)
    if row["status"] == TOO_FEW_TIMES:
        times = counted(row["times"], "year" if step == "year" else "time")
        return f"There is no trend to give yet: it needs {FEWEST_TIMES}, and the record has estimates from {times}."
    if direction(row) is None:
        return "No trend could be estimated. The warnings below say why."
    sites = counted(row["sites"], "site")
    span = f"From {row['first_time']:g} to {row['last_time']:g}, {followed(view)} at {sites}"
    interval = f"{view.level} interval {percent(row['lower'])} to {percent(row['upper'])}"
    interval += f", by {estimator_name(row['estimator'])}" if row["estimator"] else ""
    if direction(row) == "unclear":
        found = f"{span} shows no clear trend: {percent(row['change'])} per {step} ({interval})."
    else:
        moved = "fell" if row["change"] < 0 else "rose"
        found = f"{span} {moved} by {percent(abs(row['change']))[1:]} per {step} ({interval})."
    confidence = 100 * row["decline_confidence"]
    stated = "over 99%" if confidence > 99 else "under 1%" if confidence < 1 else f"{confidence:.0f}%"
    doubt = (
        ""
        if row["status"] == codes.OK
        else f" This trend is doubtful ({row['status'].replace('_', ' ')}): see the warnings."
    )
    return f"{found} The confidence that it is declining is {stated}.{doubt}"


def methods_sentences(view: View) -> list[str]:
    sentences = [
        f"The trend in {followed(view)} was fitted to the units' estimates with a log-linear mixed model that has "
        "effects of site, time and visit, by penalised quasi-likelihood and REML. Its interval allows for good and bad "
        "years, taken as independent, and for the error that units share through detection."
    ]
    if any("trend_time" in row["term"] for row in view.rows("coefficients")):
        sentences.append(
            "The models' own terms in trend_time only keep the trend from being bent. Their intervals do not allow for "
            "good and bad years, so they are not the trend."
        )
    return sentences
