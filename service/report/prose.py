"""The report's sentences: the headline, the warnings, and the methods paragraph."""

from collections import Counter
from dataclasses import dataclass

from estimation import codes
from estimation.presentation.view import Row, View, estimator_name, figure_text, split
from service.report.listings import criterion_name

TITLES = {
    "removal": "Abundance by removal",
    "depletion": "Abundance by depletion",
    "mark_recapture": "Abundance by mark-recapture",
    "multinomial_nmixture": "Abundance from a multinomial N-mixture model",
    "nmixture": "Abundance from repeated counts",
    "huggins": "Abundance and lengths from tagged fish",
    "size_selective_removal": "Abundance by size-selective removal",
    "count_calibration": "Calibrated counts",
    "count_expansion": "Abundance from single counts",
}
_METHODS = {
    "removal": "Each unit's abundance was estimated from its own removal passes, taken to be of equal effort.",
    "depletion": "Each unit's abundance was estimated by regression from the decline in its catch per effort.",
    "mark_recapture": "Each unit's abundance was estimated from the share of marked fish in its later samples.",
    "multinomial_nmixture": "Abundance and capture probability were modelled across units with multinomial N-mixtures.",
    "nmixture": "Abundance and detection were modelled from repeated counts with binomial N-mixtures.",
    "huggins": "Capture probability was modelled with Huggins's conditional likelihood, and abundance is the sum over "
    "the fish caught of one over their chance of capture, with lognormal intervals.",
    "size_selective_removal": "Capture probability on removal passes was modelled with fish size, and each unit was "
    "given its own mean abundance.",
    "count_calibration": "Counts were modelled as binomial samples of abundance, informed by capture data where there "
    "were any. Coefficients are averaged over models by indicator selection.",
    "count_expansion": "Single counts were expanded with the detection of an earlier fit and its uncertainty, "
    "under a negative binomial distribution of abundance estimated across the units.",
}
_MOST_MESSAGES = 6
_MOST_PLACES = 12


@dataclass(frozen=True)
class Caution:
    code: str
    lines: list[tuple[str, str]]
    """Each message, and where it holds."""
    left_out: int


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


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


def methods_paragraph(view: View) -> str:
    analysis = view.analysis
    models = view.rows("models")
    method = view.document["method"]
    sentences = [_METHODS[method]]
    if "estimators" in analysis:
        sentences.append(f"Estimators: {', '.join(map(estimator_name, analysis['estimators']))}.")
    if view.by:
        sentences.append(f"Each {' and '.join(view.by)} was analysed on its own.")
    if models and method != "count_calibration":
        sentences += _selection(view, models)
    if used := [row["model"] for row in view.rows("capture_models") if row["used"]]:
        sentences.append(
            f"The capture model was {', '.join(sorted(set(used)))}, in the {analysis['abundance_model']} form."
        )
    if sampling := view.rows("sampling"):
        chains = sampling[0]["chains"]
        draws = sampling[0]["draws"]
        sentences.append(f"The posterior was sampled with {counted(chains, 'chain')} of {draws:,} draws.")
    kind = "credible" if sampling or method == "count_expansion" else "confidence"
    sentences.append(f"Intervals are {view.level} {kind} intervals, and never fall below the fish known to be present.")
    sentences.append("Each unit is assumed to be closed to births, deaths and movement while it is sampled.")
    return " ".join([*sentences, f"The analysis used fishcount {view.document['provenance']['version']}."])


def _selection(view: View, models: list[Row]) -> list[str]:
    top = models[0]
    count = len(models) // max(len(split(models, view.by)), 1)
    sentences = (
        [f"The {count} candidate models were ranked by {criterion_name(top['criterion'])}."] if count > 1 else []
    )
    if view.analysis.get("selection", {}).get("average"):
        return [*sentences, "Estimates are averaged over the models by their weights."]
    if view.by:
        return [*sentences, "Estimates come from each group's best model."]
    parts = [
        f"{name.replace('_', ' ')} {top[name]}"
        for name in ("abundance", "presence", "detection", "reach_share")
        if top[name]
    ]
    mixture = f"a {top['mixture'].replace('_', ' ').replace('poisson', 'Poisson')} mixture, " if top["mixture"] else ""
    return [*sentences, f"Estimates come from the model with {mixture}{'; '.join(parts)}."]


def _places(warnings: list[Row]) -> str:
    """What all the places share is said once."""
    shared = set.intersection(*(set(each["where"].items()) for each in warnings))

    def named(where: Row, common: bool) -> str:
        return ", ".join(f"{name} {value}" for name, value in where.items() if ((name, value) in shared) == common)

    places = list(filter(None, (named(each["where"], False) for each in warnings)))
    more = f"; and {len(places) - _MOST_PLACES:,} more" if len(places) > _MOST_PLACES else ""
    return ": ".join(filter(None, [named(warnings[0]["where"], True), "; ".join(places[:_MOST_PLACES]) + more]))
