"""What goes on the report, and in what order."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from estimation.methods import METHODS
from estimation.presentation.layout import Drawer, ListingSpec, Picture, Section
from estimation.presentation.view import View, split
from estimation.summaries.abundance_figure import abundance_by_unit
from service.report import prose
from service.report.listings import Listing, listing

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)
_INLINE_UNITS = 60
_APPENDIX_UNITS = 5_000
_DRAWN_GROUPS = 3
_MODELS_A_GROUP = 15
_ESTIMATE = "caught estimate interval se"
_TOTAL = f"estimator units units_missing {_ESTIMATE} density status"
_UNIT = f"estimator {_ESTIMATE} density detection estimate_ignoring_size paired status"


def page(document: Mapping[str, Any]) -> str:
    view = View(document)
    method = METHODS[document["method"]]
    units = listing(view, "abundance", "By unit", _UNIT, _APPENDIX_UNITS)
    many = len(view.rows("abundance")) > _INLINE_UNITS
    summed = len(view.rows("totals")) > 1
    sources: list[Any] = [*prose.asked_summaries(view), method]

    def listed(section: Section) -> list[Listing | None]:
        return [_listing(view, spec) for source in sources for spec in source.listings if spec.section == section]

    def drawn(section: Section, *first: Drawer) -> list[Picture]:
        return _pictures(view, [*first, *(each for source in sources for each in source.figures().get(section, ()))])

    sections: dict[Section, list[Any]] = {
        "Estimates": [
            summed and listing(view, "totals", "Totals", _TOTAL, 200),
            drawn("Estimates", abundance_by_unit),
            "Every unit's estimate is listed at the end of this report." if many else units,
            *listed("Estimates"),
            listing(view, "excluded", "Left out", "table row column message", 60),
        ],
        "Models": [*listed("Models"), drawn("Models")],
        "Figures": [drawn("Figures")],
        "Diagnostics": [*listed("Diagnostics"), drawn("Diagnostics")],
    }
    return _TEMPLATES.get_template("page.html").render(
        title=method.title,
        headline=prose.headline(view),
        cautions=prose.cautions(view),
        sections={name: blocks for name, each in sections.items() if (blocks := list(filter(None, each)))},
        undrawn=max(len(view.groups) - _DRAWN_GROUPS, 0),
        statuses=prose.status_key(view),
        methods=prose.methods_paragraph(view),
        citation=method.citation,
        provenance=document["provenance"],
        analysis=json.dumps(view.analysis, indent=1, ensure_ascii=False),
        appendix=units if many else None,
    )


def _pictures(view: View, drawers: Sequence[Drawer]) -> list[Picture]:
    pictures = []
    for group in view.groups[:_DRAWN_GROUPS]:
        prefix = f"{', '.join(map(str, group.group))}. " if group.group else ""
        pictures += [replace(each, caption=prefix + each.caption) for draw in drawers for each in draw(group)]
    return pictures


def _listing(view: View, spec: ListingSpec) -> Listing | None:
    """Of the coefficients, only the top model's are listed, and of the models, only each group's best few."""
    listed = partial(listing, view, spec.table, spec.title, spec.columns, spec.most_rows)
    if spec.table == "coefficients":
        return listed(view.of_top_model(spec.table))
    if spec.table != "models":
        return listed()
    models = view.rows("models")
    ranking = listed([row for rows in split(models, view.by).values() for row in rows[:_MODELS_A_GROUP]])
    return ranking and replace(ranking, left_out=len(models) - len(ranking.rows))
