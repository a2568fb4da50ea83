"""The strata table, and the columns of the units that summaries ask for."""

import io

import numpy as np
import pandas as pd
import pytest

from estimation.documents import load
from estimation.survey import SurveySchema, read_survey
from estimation.survey.model import StrataNeeds, UnitColumn
from estimation.tables import Upload
from tests.estimation.survey.helpers import ANY, LONG, WIDE, faults, needing, only, read

CATCH = "site,habitat,m,p1,p2,p3 / a,pool,10,5,2,1 / b,Riffle,20,4,1,0 / c,,30,3,1,1"
STRATIFIED = needing(
    unit_columns=(UnitColumn("habitat", "label", "scale_up.stratum"), UnitColumn("m", "positive", "scale_up.size")),
    strata=StrataNeeds(("habitat",), "m"),
)
STRATA = "habitat,units,m / pool,40,610 / riffle,,3050"


def test_units_and_strata_share_their_labels():
    survey = only(read(WIDE, CATCH, STRATIFIED, strata=STRATA))
    assert survey.unit_values.labels["habitat"].tolist() == [*survey.frame.keys["habitat"], None]
    assert survey.unit_values.numbers["m"].tolist() == [10, 20, 30]
    np.testing.assert_equal([survey.frame.units, survey.frame.size], [[40, np.nan], [610, 3050]])


def test_an_excluded_unit_keeps_its_values():
    survey = only(read(WIDE, CATCH.replace("4,1,0", "4,x,0"), STRATIFIED, strata=STRATA, on_invalid="skip"))
    assert survey.excluded_values.labels["habitat"].tolist() == ["Riffle"]
    assert survey.excluded_values.numbers["m"].tolist() == [20]


@pytest.mark.parametrize(
    ("strata", "fault"),
    [
        ("habitat,units,m / pool,4.5,6", ("invalid_count", "strata", 2, "units")),
        ("habitat,units,m / pool,4,-6", ("out_of_range", "strata", 2, "m")),
        ("habitat,units,m / pool,4, / run,4,5", ("missing_value", "strata", 2, "m")),
        ("habitat,units,m / pool,4,6 / Pool,4,6", ("repeated_stratum", "strata", 3, "habitat")),
        ("habitat,units,m / ,4,6 / pool,3,5", ("missing_value", "strata", 2, "habitat")),
        ("habitat,units / pool,4", ("unknown_column", "strata", None, "m")),
        (None, ("missing_table", "strata", None, None)),
    ],
)
def test_faults(strata, fault):
    assert faults(read(WIDE, CATCH, STRATIFIED, strata=strata, on_invalid="skip")) == [fault]


def test_strata_serve_every_group_unless_they_name_one():
    catch = "year,site,habitat,m,p1,p2,p3 / 1,a,pool,10,5,2,1 / 2,a,pool,10,4,1,0"
    yearly = "year,habitat,m / 1,pool,500 / 2,pool,600"
    for strata, sizes in ((yearly, [[500], [600]]), ("habitat,m / pool,7", [[7], [7]])):
        groups = read(WIDE, catch, STRATIFIED, strata=strata, by=["year"]).groups
        assert [group.survey.frame.size.tolist() for group in groups] == sizes
    assert only(read(WIDE, catch, STRATIFIED, strata=yearly, where={"year": [2]})).frame.size.tolist() == [600]


def test_strata_that_nothing_asks_for_are_refused_unless_they_are_a_sheet():
    assert faults(read(WIDE, CATCH, strata=STRATA)) == [("invalid_analysis", "strata", None, None)]
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        for name, text in (("catch", CATCH), ("Strata", STRATA)):
            pd.read_csv(io.StringIO(text.replace(" / ", "\n"))).to_excel(book, sheet_name=name, index=False)
    document = load(SurveySchema(), {"columns": WIDE})
    sources = {"workbook": Upload("survey.xlsx", content.getvalue())}
    assert only(read_survey(document, sources, ANY)).frame is None
    assert only(read_survey(document, sources, STRATIFIED)).frame.size.tolist() == [610, 3050]


@pytest.mark.parametrize(
    ("first", "second", "value", "dates"),
    [("2020", "2020", 2020, ()), ("1970-01-03", "1970-01-04", 2, ("t",)), ("19700103", "19700104", 2, ("t",))],
)
def test_a_time_is_a_number_or_the_first_date(first, second, value, dates):
    timed = needing(unit_columns=(UnitColumn("t", "time", "trend.time"),))
    values = only(read(LONG, f"site,t,pass,n / a,{first},1,5 / a,{second},2,3", timed)).unit_values
    assert (values.numbers["t"].tolist(), values.dates) == ([value], dates)
