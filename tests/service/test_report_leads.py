"""What each kind of report opens with."""

import html
import re

import pandas as pd
import pytest
from matplotlib.figure import Figure

import estimation
from benchmarks.surveys import monitoring, trout
from estimation.methods.shared import depletion_figure
from estimation.presentation.view import View
from service import report

RECORD = monitoring.yearly(sites=4, years=8, change=-20, year_sd=0.05, mean=200, missed=0, method="removal")
CATCH = RECORD.tables["catch"]
PLAIN = {name: value for name, value in RECORD.analysis.items() if name != "trend"}


def opening(analysis, tables):
    """The headline, the sections, the result's tables and the page."""
    result = estimation.analyse(analysis, tables if isinstance(tables, dict) else {"catch": tables})
    page = report.render(result.to_dict())
    headline = html.unescape(re.sub("<.*?>", "", re.search('class="headline">(.*?)</p>', page)[1]))
    return headline, re.findall("<h2>(.*?)</h2>", page), result.tables, page


def test_a_trend_leads_with_its_sentence_and_its_index():
    analysis = {**RECORD.analysis, "trend": {**RECORD.analysis["trend"], "by_site": True}}
    headline, sections, tables, page = opening(analysis, CATCH)
    assert headline.startswith(
        f"From 2010 to 2017, abundance at 4 sites fell by {-tables['trend'].change[0]:.1f}% per year"
    )
    assert sections[0] == "Trend"
    assert re.search("<figcaption>(.*?),", page)[1] == "Abundance at a typical site"
    assert "no trend to give yet" in opening(RECORD.analysis, CATCH[CATCH.year < 2012])[0]
    assert "No trend could be" in opening(RECORD.analysis, CATCH.assign(pass1=0, pass2=0, pass3=0))[0]


@pytest.mark.parametrize("time", ["year", "date"])
def test_a_record_leads_with_its_series_and_never_shows_the_sum_of_its_years(time):
    analysis = {**PLAIN, "columns": {**PLAIN["columns"], "unit": ["site", time]}}
    headline, sections, tables, page = opening(analysis, CATCH.assign(date=CATCH.year.map("7/20/{}".format)))
    assert headline.startswith("The record has 8 years, from 2010 to 2017. In 2017, 4 units")
    assert sections[0] == "Over the years"
    assert f"{tables['totals'].estimate[0]:,.0f}" not in page


def test_years_as_groups_are_a_series_too():
    headline, sections, tables, _ = opening({**PLAIN, "by": ["year"]}, CATCH)
    assert f"In 2017, the sampled units held an estimated {tables['totals'].estimate.iloc[-1]:,.0f} fish" in headline
    assert sections[0] == "Year by year"


def test_scaling_up_leads_with_the_whole():
    analysis, tables = monitoring.whole_stream().case
    headline, sections, found, _ = opening(analysis, tables)
    assert headline.startswith(f"The whole population is an estimated {found['population'].estimate[0]:,.0f} fish")
    assert sections[0] == "Whole population"
    headline = opening(analysis, {**tables, "catch": tables["catch"].query("habitat != 'run'")})[0]
    assert headline.startswith("The strata that were sampled hold")
    assert "doubtful (unsampled stratum)" in headline


@pytest.mark.parametrize("analysis", [PLAIN, RECORD.analysis, {**RECORD.analysis, "scale_up": {"weight": "w"}}])
def test_many_species_open_with_an_overview_of_them_all(analysis):
    names = ["<b>trout", "dace", "sculpin", "eel", "absent"]
    passes = CATCH[analysis["columns"]["counts"]]
    catch = pd.concat([CATCH.assign(species=name, w=9, **(passes * (4 - at))) for at, name in enumerate(names)])
    headline, sections, _, page = opening({**analysis, "by": ["species"]}, catch)
    assert sections[0] == "Overview"
    assert re.findall("<tr.*?><td>(.*?)</td>", page.split("</section>")[0]) == list(map(html.escape, names))
    assert ("Declining: " if "trend" in analysis else "The largest is <b>trout") in headline
    assert "<b>" not in page


def test_depletion_by_weight_speaks_of_weight_and_draws_it(monkeypatch):
    analysis = {"method": "depletion", "columns": {"unit": ["bay"], "counts": ["a", "b", "c", "d"]}}
    tables = {"catch": [{"bay": "A", "a": 0.9, "b": 0.55, "c": 0.3, "d": 0.2}]}
    headline = opening(analysis, tables)[0]
    assert "fish" not in headline
    assert "the catch weighed 1.95" in headline
    axes = Figure().subplots()
    monkeypatch.setattr(depletion_figure, "picture", lambda caption, draw, height: draw(axes))
    list(depletion_figure.depletion_lines(View(estimation.analyse(analysis, tables).to_dict())))
    assert axes.lines[0].get_ydata().tolist() == [0.9, 0.55, 0.3, 0.2]


def test_predictions_for_places_with_no_key_are_labelled_by_their_row():
    analysis, tables = trout.removal().case
    analysis |= {"method": "multinomial_nmixture", "abundance": "~ depth", "mixture": "negative_binomial"}
    catch = tables["catch"].assign(depth=[1, 2, 3] * 4)
    page = opening(analysis, {"catch": catch, "new_units": [{"depth": 1.5}, {"depth": 2.5}]})[3]
    listing = re.search('aria-label="Predictions.*?</table>', page, re.DOTALL)[0]
    assert re.search("<th .*?>(.*?)</th>", listing)[1] == "Row"
    assert re.findall("<tr.*?><td.*?>(.*?)</td>", listing) == ["1", "2"]
