"""The manual's pages on trends and scaling up say what their examples give."""

import json
from pathlib import Path

import pytest

from service import examples
from tests.estimation.helpers import run

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(
    ("name", "page", "table", "cells"),
    [
        ("trend", "trends.md", "trend", "| {change:.1f} | {lower:.1f} | {upper:.1f} |"),
        ("scale_up", "scaling-up.md", "population", "| {estimate:,.0f} | {se:,.0f} |"),
    ],
)
def test_the_page_shows_its_example(name, page, table, cells):
    analysis, tables = examples.load(name)
    text = (DOCS / page).read_text()
    assert json.loads(text.split("```json")[1].split("```")[0]) == analysis
    assert cells.format(**run(analysis, tables).to_dict()["tables"][table][0]) in text
