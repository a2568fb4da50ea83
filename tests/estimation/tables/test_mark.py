"""MARK's .inp files."""

import pytest

from estimation.tables import Upload, read_rows
from tests.estimation.survey.helpers import faults, needing, only, read

COLUMNS = {"unit": ["group"], "history": "history", "count": "count", "removed": "removed"}


def inp(text):
    return Upload("study.inp", text.encode())


def test_groups_comments_and_losses_on_capture():
    text = "/* two groups;\n adults first */\n011 2 0; /* tag 1 */\n110 0 -1 ;\n/*x*/100\n 1 0;"
    reading = read(COLUMNS, inp(text), needing(marks=True), tables={"catch": {"groups": ["adult", "jack"]}})
    survey = only(reading)
    assert survey.keys["group"].tolist() == ["adult", "jack"]
    assert survey.counts.tolist() == [[1, 2, 2], [1, 1, 0]]
    assert survey.at_large.tolist() == [[0, 1, 3], [0, 1, 0]]
    assert read_rows("catch", inp(text))["group"].tolist() == ["1", "2", "1"]


def test_numbers_that_could_be_groups_or_covariates_must_be_named():
    text = inp("01 1 180;\n11 2 215;")
    assert faults(read(COLUMNS, text)) == [("invalid_inp", "catch", 1, None)]
    survey = only(read({**COLUMNS, "length": "mm"}, text, tables={"catch": {"header": ["mm"]}}))
    assert survey.covariates["mm"].values.tolist() == [180, 215]
    assert read_rows("catch", inp("01 1 18.5;"))["covariate1"].tolist() == ["18.5"]


@pytest.mark.parametrize(
    ("text", "line"),
    [("01 1;\n11 1\n10 1;", 2), ("01 1;\n11 1", 2), ("01 1;\n\n/* open", 3), ("01;", 1), ("01 1.5;", 1)],
)
def test_malformed_records_are_refused_by_line(text, line):
    assert faults(read(COLUMNS, inp(text))) == [("invalid_inp", "catch", line, None)]
