"""Workbooks read as the same cells would from a CSV file."""

import datetime
import io
import zipfile

import xlsxwriter

from estimation.documents import load
from estimation.survey import SurveySchema, read_survey
from estimation.tables import Upload, limits
from tests.estimation.survey.helpers import ANY, LONG, WIDE, catches, faults, only, read, warnings

CATCH = [["site", "p1", "p2", "p3"], ["007", 34, 13, 9], [12, 5, 1, None]]
EXPECTED = {"007": [34, 13, 9], "12": [5, 1, None]}


def workbook(sheets, touch=lambda sheet: None):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_date_format": "d/m/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        touch(sheet)
    return Upload("survey.xlsx", content.getvalue())


def test_sheets_named_for_the_tables():
    book = workbook({"Read me": [["Notes"]], "Units": [["site"], ["007"], [12], ["C"]], "Catch": CATCH})
    reading = read_survey(load(SurveySchema(), {"columns": WIDE}), {"workbook": book}, ANY)
    assert catches(reading) == {**EXPECTED, "C": [0, 0, 0]}
    assert "sheet_not_read" in warnings(read(WIDE, book))


def test_the_only_sheet_of_data_is_found_but_one_of_two_must_be_named():
    assert catches(read(WIDE, workbook({"Notes": [["Crew", "Ann"]], "Sheet1": CATCH, "Sheet2": []}))) == EXPECTED
    years = workbook({"2023": CATCH[:2], "2024": CATCH})
    assert faults(read(WIDE, years)) == [("unknown_sheet", "catch", None, None)]
    assert faults(read(WIDE, years, tables={"catch": {"sheet": "2025"}})) == [("unknown_sheet", "catch", None, None)]
    assert catches(read(WIDE, years, tables={"catch": {"sheet": "2024"}})) == EXPECTED


def test_rows_are_numbered_as_in_the_sheet_and_an_error_is_not_a_pass_not_made():
    rows = [[], [None, "Trout"], *([None, *row] for row in CATCH)]
    book = workbook({"catch": rows}, lambda sheet: sheet.write_formula("E5", "=1/0", None, "#DIV/0!"))
    assert faults(read(WIDE, book)) == [("not_a_number", "catch", 5, "p3")]


def test_a_formula_is_read_by_its_result_and_refused_without_one():
    def with_result(result):
        return workbook({"catch": CATCH}, lambda sheet: sheet.write_formula("D3", "=1+1", None, result))

    assert catches(read(WIDE, with_result(2)))["12"] == [5, 1, 2]
    assert faults(read(WIDE, with_result(""))) == [("not_a_number", "catch", 3, "p3")]


def test_a_real_number_has_a_decimal_point_but_one_typed_as_text_may_not():
    def reading(*areas):
        rows = [[*row, area] for row, area in zip(CATCH, ["area", *areas], strict=True)]
        return read({**WIDE, "area": "area"}, workbook({"catch": rows}))

    assert only(reading(1.125, 950)).area.tolist() == [1.125, 950]
    assert only(reading("1.125", "9,5")).area.tolist() == [1125, 9.5]
    assert faults(reading("1.125", 950)) == [("ambiguous_number", "catch", 2, "area")]


def test_a_date_cell_joins_a_date_in_text():
    book = workbook({"catch": [["site", "day", "p1", "p2", "p3"], ["A", datetime.date(2024, 3, 4), 3, 2, 1]]})
    reading = read({**WIDE, "unit": ["site", "day"]}, book, units="site,day / A,2024-03-04")
    assert catches(reading) == {"A 2024-03-04": [3, 2, 1]}


def test_a_site_merged_down_its_passes():
    rows = [["site", "pass", "n"], [None, 1, 9], [None, 2, 4]]
    reading = read(LONG, workbook({"catch": rows}, lambda sheet: sheet.merge_range("A2:A3", "A")))
    assert (catches(reading), warnings(reading)) == ({"A": [9, 4]}, {"merged_cells"})


def test_a_value_in_the_far_corner_is_refused_before_the_sheet_is_loaded():
    book = workbook({"catch": CATCH}, lambda sheet: sheet.write("XFD1048576", 1))
    assert faults(read(WIDE, book)) == [("limit_exceeded", "catch", None, None)]


def test_unpacked_size_is_limited(monkeypatch):
    book = workbook({"catch": CATCH})
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", len(book.content))
    assert faults(read(WIDE, book)) == [("limit_exceeded", "catch", None, None)]


def test_damaged_workbooks_and_other_archives_are_refused():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("catch.csv", "site,p1")
    for content in (workbook({"catch": CATCH}).content[:900], archive.getvalue(), b"\xd0\xcf\x11\xe0" + bytes(600)):
        assert faults(read(WIDE, Upload("catch.xlsx", content))) == [("unreadable_file", "catch", None, None)]
