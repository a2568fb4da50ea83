"""What goes on the report, and in what order."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from estimation.methods import METHODS
from estimation.presentation.drawing import Picture
from estimation.presentation.view import View, split
from service.report import figures, prose
from service.report.listings import Listing, listing

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_INLINE_UNITS = 60
_APPENDIX_UNITS = 5_000
_DRAWN_GROUPS = 3
_MODELS_A_GROUP = 15
_ESTIMATE = "caught estimate interval se"
_UNIT = f"estimator {_ESTIMATE} density detection estimate_ignoring_size paired status"


def page(document: Mapping[str, Any]) -> str:
    view = View(document)
    method = document["method"]
    table = partial(listing, view)
    drawn = partial(_pictures, view)
    units = table("abundance", "By unit", _UNIT, _APPENDIX_UNITS)
    many = len(view.rows("abundance")) > _INLINE_UNITS
    summed = len(view.rows("totals")) > 1
    best = [row for rows in split(view.rows("models"), view.by).values() for row in rows[:_MODELS_A_GROUP]]
    ranking = "model weight delta criterion_value parameters log_likelihood status"
    sections: dict[str, list[Any]] = {
        "Estimates": [
            summed and table("totals", "Totals", f"estimator units units_missing {_ESTIMATE} density status", 200),
            drawn(figures.abundance, figures.depletion),
            "Every unit's estimate is listed at the end of this report." if many else units,
            table("totals_by_size", "By size class", f"size_class {_ESTIMATE}", 100),
            table("stop_net_effect", "Stop nets", "caught caught_in_nets with_nets without_nets relative_bias", 30),
            table(
                "size_structure", "Size structure", "psd interval psd_uncorrected relative_bias share_below_lower", 60
            ),
            table("predictions", "Predictions", "row estimate interval density suitability detection status", 60),
            table("excluded", "Left out", "table row column message", 60),
        ],
        "Models": [
            table("capture_models", "Capture models", "model waic delta used", 30),
            _ranking(
                view, table("models", "Ranking", "model weight" if method == "count_calibration" else ranking, 90, best)
            ),
            table(
                "coefficients",
                "Coefficients" if method == "count_calibration" else "Coefficients of the top model",
                "parameter term estimate interval se inclusion rhat ess",
                90,
                view.of_top_model("coefficients"),
            ),
            table("growth", "Growth", "term estimate interval recaptures", 20),
        ],
        "Figures": [drawn(figures.length_frequencies, figures.selectivity, figures.coefficients, figures.responses)],
        "Diagnostics": [
            table(
                "goodness_of_fit",
                "Goodness of fit",
                "model statistic observed expected c_hat p_value replicates failed",
                30,
            ),
            table("sampling", "Sampling", "model chains draws greatest_rhat least_ess divergences status", 30),
            drawn(figures.residuals, figures.traces),
        ],
    }
    return _TEMPLATES.get_template("page.html").render(
        title=prose.TITLES[method],
        headline=prose.headline(view),
        cautions=prose.cautions(view),
        sections={name: blocks for name, each in sections.items() if (blocks := list(filter(None, each)))},
        undrawn=max(len(view.groups) - _DRAWN_GROUPS, 0),
        statuses=prose.status_key(view),
        methods=prose.methods_paragraph(view),
        citation=METHODS[method].citation,
        provenance=document["provenance"],
        analysis=json.dumps(view.analysis, indent=1, ensure_ascii=False),
        appendix=units if many else None,
    )


def _pictures(view: View, *kinds: Callable[[View], Iterator[Picture]]) -> list[Picture]:
    pictures = []
    for group in view.groups[:_DRAWN_GROUPS]:
        prefix = f"{', '.join(map(str, group.group))}. " if group.group else ""
        pictures += [replace(each, caption=prefix + each.caption) for kind in kinds for each in kind(group)]
    return pictures


def _ranking(view: View, ranking: Listing | None) -> Listing | None:
    """Own up to the models that were cut before the listing saw them."""
    return ranking and replace(ranking, left_out=len(view.rows("models")) - len(ranking.rows))
