"""The manual's tagging study gives, step by step, what its page says."""

import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import fishcount
from benchmarks.surveys import pike
from service.cli import main

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "examples" / "tagging_study"
PAGE = (ROOT / "docs" / "tagging-study.md").read_text()
PROSE = " ".join(PAGE.replace("\n> ", " ").split())
STEPS = [json.loads(block) for block in re.findall(r"^```json\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)]
TABLES = {"catch": FOLDER / "catch.csv"}


def test_the_file_is_the_simulated_one_and_has_the_rows_shown():
    text, truth = pike.field_sheet()
    assert TABLES["catch"].read_text() == text
    assert f"there are {truth} such pike" in PROSE
    assert set(PAGE.split("```")[1].strip().splitlines()) <= set(text.splitlines())


def test_the_first_step_is_refused_in_the_words_shown():
    with pytest.raises(fishcount.InvalidInput) as refusal:
        fishcount.analyse(STEPS[0], TABLES)
    assert refusal.value.faults[0].message in PROSE


def test_the_second_step_doubts_the_unused_rows():
    result = fishcount.analyse(STEPS[1], TABLES)
    unit = result.tables["abundance"].iloc[0]
    assert f"gives {unit.estimate:,.0f} fish, but with the status `{unit.status}`" in PROSE
    (warning,) = (each for each in result.warnings if each.code == unit.status)
    assert warning.message.split(". ")[0] in PROSE


def test_the_last_step_holds_the_truth_with_the_warnings_and_tests_shown():
    assert STEPS[2] == json.loads((FOLDER / "analysis.json").read_text())
    result = fishcount.analyse(STEPS[2], TABLES)
    unit = result.tables["abundance"].iloc[0]
    interval = f"{unit.lower:,.0f} to {unit.upper:,.0f}"
    assert f"gives {unit.estimate:,.0f} fish, with a 95% interval of {interval} and the status `{unit.status}`" in PROSE
    assert unit.lower < pike.field_sheet()[1] < unit.upper
    for warning in result.warnings:
        how_many = re.match(r"(\d+ fish)?", warning.message)[0]
        assert f"| `{warning.code}` | {how_many}" in PAGE
    for test in result.tables["assumption_tests"].itertuples():
        assert f"| `{test.test}` | {test.p_value:.2f} |" in PAGE


def test_the_command_shows_the_tests_and_the_report_lists_them(tmp_path):
    report = tmp_path / "report.html"
    words = ["run", str(FOLDER / "analysis.json"), f"catch={TABLES['catch']}", "--table", "assumption_tests"]
    outcome = CliRunner().invoke(main, [*words, "--report", str(report)])
    assert (outcome.exit_code, "mixing" in outcome.output) == (0, True)
    assert "There is no sign that the first sample was size-selective." in report.read_text()
