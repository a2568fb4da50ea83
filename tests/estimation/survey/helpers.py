"""Reading small surveys that are written out in the tests."""

from dataclasses import replace
from textwrap import dedent
from typing import Any

import numpy as np

from estimation.documents import load
from estimation.survey import Needs, Reading, Survey, SurveySchema, read_survey
from estimation.tables import TABLE_NAMES, Upload

ANY = Needs(
    frozenset({"wide", "long", "fish", "summary", "histories"}),
    frozenset({"length", "size_class", "stop_net", "effort"}),
)
WIDE = {"unit": ["site"], "counts": ["p1", "p2", "p3"]}
LONG = {"unit": ["site"], "occasion": "pass", "count": "n"}
FISH = {"unit": ["site"], "occasion": "pass"}
SUMMARY = {"unit": ["site"], "marked": "m", "captured": "c", "recaptured": "r"}
_SCHEMA = SurveySchema()


def needing(**changes: Any) -> Needs:
    return replace(ANY, **{name: frozenset(to) if isinstance(to, set) else to for name, to in changes.items()})


def file(text: str, name: str = "table.csv") -> Upload:
    """A file whose rows are written on separate lines, or with ` / ` between them."""
    return Upload(name, dedent(text).strip("\n").replace(" / ", "\n").encode())


def read(columns: dict[str, Any], catch: Any, needs: Needs = ANY, **more: Any) -> Reading:
    """`more` holds the other tables and the other fields of the analysis."""
    sources = {name: more.pop(name) for name in TABLE_NAMES if name in more}
    sources = {
        name: file(each) if isinstance(each, str) else each for name, each in {**sources, "catch": catch}.items()
    }
    return read_survey(load(_SCHEMA, {"columns": columns, **more}), sources, needs)


def only(reading: Reading) -> Survey:
    assert not reading.faults, [str(fault) for fault in reading.faults]
    (group,) = reading.groups
    return group.survey


def catches(reading: Reading) -> dict[str, list[int | None]]:
    """Each unit's counts, None where an occasion was not made, by its group and keys joined with spaces."""
    assert not reading.faults, [str(fault) for fault in reading.faults]
    return {
        " ".join([*group.key.values(), *group.survey.place(unit).values()]): row
        for group in reading.groups
        for unit, row in enumerate(np.where(group.survey.made, group.survey.counts, np.array(None)).tolist())
    }


def faults(reading: Reading) -> list[tuple[str, str | None, int | None, str | None]]:
    assert not reading.groups
    return [(fault.code, fault.table, fault.row, fault.column) for fault in reading.faults]


def warnings(reading: Reading) -> set[str]:
    return {notice.code for notice in reading.notices}
