"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import estimation
from estimation.methods import METHODS
from estimation.pipeline import check_analysis
from service import examples, report

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = sorted([ROOT / "README.md", *DOCS.rglob("*.md"), *(ROOT / "examples").rglob("*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def analyses(page):
    return [json.loads(block) for block in blocks(page, "json") if block.startswith('{\n  "method"')]


@pytest.mark.parametrize("method", METHODS)
def test_each_methods_worked_example_gives_what_its_page_says_and_a_report(method):
    page = DOCS / "methods" / f"{method}.md"
    assert analyses(page) == [json.loads((ROOT / "examples" / method / "analysis.json").read_text())]
    result = estimation.analyse(*examples.load(method))
    total, said = result.tables["totals"].iloc[0], re.search(r"about ([\d,]+) fish in all", page.read_text())
    assert float(said[1].replace(",", "")) == pytest.approx(total.estimate, abs=0.3 * total.se)
    assert "not_converged" not in set(result.tables["abundance"].status)
    html = report.render(result.to_dict())
    if "year" in result.tables["abundance"]:
        assert f"an estimated mean of {result.tables['abundance'].estimate.iloc[-1]:,.0f} fish" in html
    else:
        assert f"An estimated {total.estimate:,.0f} fish" in html
    assert "<figure>" in html


@pytest.mark.parametrize(
    "name", ["docs/analysis.md", "docs/models.md", "docs/bayesian.md", "docs/results.md", "README.md"]
)
def test_the_other_examples_run_on_the_ozark_files(name, tmp_path, monkeypatch):
    page = ROOT / name
    examples.write("multinomial_nmixture", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    assert analyses(page) or blocks(page, "python") or blocks(page, "sh")
    for analysis in analyses(page):
        assert set(estimation.analyse(analysis, {"catch": "catch.csv"}).tables["abundance"].status) == {"ok"}
    for block in blocks(page, "python"):
        Path("example.py").write_text(block)
        runpy.run_path("example.py")
    for block in blocks(page, "sh"):
        subprocess.run(["bash", "-ec", block], check=True, capture_output=True)


def test_the_documents_for_agency_files_are_valid():
    found = analyses(DOCS / "agency-files.md")
    assert len(found) >= 3
    for analysis in found:
        check_analysis(analysis)


def test_the_generated_pages_are_current():
    for path, page in runpy.run_path(str(DOCS / "generate.py"))["PAGES"].items():
        assert path.read_text() == page(), "Run `make generated`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings], anchor
