"""The report's sentences: the headline, the warnings, and the methods paragraph."""

from collections import Counter
from dataclasses import dataclass

from estimation import codes
from estimation.methods import METHODS
from estimation.presentation.view import Row, View, counted, estimator_name, figure_text, split
from estimation.summaries.base import Summary

_MOST_MESSAGES = 6
_MOST_PLACES = 12


@dataclass(frozen=True)
class Caution:
    code: str
    lines: list[tuple[str, str]]
    """Each message, and where it holds."""
    left_out: int


def headline(view: View) -> str:
    totals = view.overall()
    units = split(view.rows("abundance"), [*view.by, *view.unit_keys])
    doubtful = sum(any(row["status"] != "ok" for row in rows) for rows in units.values())
    doubt = (
        f" {doubtful:,} of the {counted(len(units), 'estimate')} should be read with the warnings below."
        if doubtful
        else ""
    )
    if len(view.groups) != 1:
        return f"Estimates for {counted(len(view.groups), 'group')} by {', '.join(view.by)}.{doubt}"
    total = totals[0]
    if total["estimate"] is None:
        return "No unit could be estimated. The warnings below say why."
    estimate, lower, upper, caught = (figure_text(total[name], 0) for name in ("estimate", "lower", "upper", "caught"))
    interval = f"{view.level} interval {lower} to {upper}" if total["upper"] is not None else "with no upper limit"
    interval = "with no interval" if total["lower"] is None else interval
    estimator = f", by {estimator_name(total['estimator'])}" if total["estimator"] else ""
    missing = (
        f" That leaves out {counted(total['units_missing'], 'unit')} with no estimate."
        if total["units_missing"]
        else ""
    )
    summed = counted(total["units"] - total["units_missing"], "unit")
    found = f"An estimated {estimate} fish ({interval}) in {summed}{estimator}; {caught} were caught or seen."
    return found + missing + doubt


def cautions(view: View) -> list[Caution]:
    """Warnings with one code together, and each message once."""
    found = []
    for (code,), alike in split(view.document["warnings"], ["code"]).items():
        messages = split(alike, ["message"])
        lines = [(message, _places(each)) for (message,), each in list(messages.items())[:_MOST_MESSAGES]]
        found.append(Caution(code, lines, len(messages) - len(lines)))
    return found


def status_key(view: View) -> dict[str, str]:
    """What each status in the estimates means."""
    used = Counter(row["status"] for table in ("abundance", "totals", "models") for row in view.rows(table))
    meanings = codes.catalogue("status")
    return {status.replace("_", " "): meanings.get(status, "") for status in used if status != codes.OK}


def asked_summaries(view: View) -> list[type[Summary]]:
    offered = METHODS[view.document["method"]].offered_summaries
    return [each for each in offered if any(spec.is_wanted(view.analysis) for spec in each.tables)]


def methods_paragraph(view: View) -> str:
    method = METHODS[view.document["method"]]
    sentences = [method.description, *method.describe_choices(view)]
    sentences += [sentence for summary in asked_summaries(view) for sentence in summary.describe(view)]
    if view.by:
        sentences.append(f"Each {' and '.join(view.by)} was analysed on its own.")
    if sampling := view.rows("sampling"):
        chains = counted(sampling[0]["chains"], "chain")
        sentences.append(f"The posterior was sampled with {chains} of {sampling[0]['draws']:,} draws.")
    posterior = any(row.get("median") is not None for row in view.rows("abundance"))
    kind = "credible" if posterior else "confidence"
    sentences.append(f"Intervals are {view.level} {kind} intervals, and never fall below the fish known to be present.")
    sentences.append("Each unit is assumed to be closed to births, deaths and movement while it is sampled.")
    return " ".join([*sentences, f"The analysis used fishcount {view.document['provenance']['version']}."])


def _places(warnings: list[Row]) -> str:
    """What all the places share is said once."""
    shared = set.intersection(*(set(each["where"].items()) for each in warnings))

    def named(where: Row, common: bool) -> str:
        return ", ".join(f"{name} {value}" for name, value in where.items() if ((name, value) in shared) == common)

    places = list(filter(None, (named(each["where"], False) for each in warnings)))
    more = f"; and {len(places) - _MOST_PLACES:,} more" if len(places) > _MOST_PLACES else ""
    return ": ".join(filter(None, [named(warnings[0]["where"], True), "; ".join(places[:_MOST_PLACES]) + more]))
