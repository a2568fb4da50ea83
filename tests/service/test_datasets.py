"""Datasets, their revisions and their patches."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
import xlsxwriter

import estimation
from tests.harness import QUICK, survey

PATH = "/v1/datasets/streams"
FISH = [
    {"site": "B", "pass": 1, "length": 90},
    {"site": "A", "pass": 1, "length": 80},
    {"site": "A", "pass": 1, "length": 85},
]


def put(api, rows=FISH, keys=("site", "pass"), **options):
    return api.put(PATH, json={"tables": {"catch": rows}, "keys": {"catch": keys}}, **options)


def patch(api, headers=None, **changes):
    return api.patch(PATH, json={"tables": {"catch": changes}}, headers=headers)


def cells(api, table="catch"):
    return [tuple(row.values()) for row in api.get(f"{PATH}/tables/{table}").json["rows"]]


def test_only_a_change_of_content_makes_a_revision(api):
    answers = [put(api), put(api), put(api, [*FISH[1:], FISH[0]]), patch(api, upsert=FISH[:1]), put(api, FISH[:2])]
    assert [(answer.status_code, answer.json["revision"]) for answer in answers] == [
        (201, 1),
        *[(200, 1)] * 3,
        (200, 2),
    ]
    assert api.get(PATH).headers["ETag"] == '"2"'


def test_a_key_replaces_or_deletes_all_of_its_rows(api):
    put(api)
    patch(api, upsert=[{"site": "A", "pass": "1", "length": 70}, {"Site": "007", "pass": 2.0}])
    assert cells(api) == [("007", "2", None), ("A", "1", "70"), ("B", "1", "90")]
    patch(api, delete=[{"site": "B", "pass": 1}, {"site": 7, "pass": 2}])
    assert cells(api) == [("007", "2", None), ("A", "1", "70")]


@pytest.mark.parametrize(
    ("changes", "column"),
    [
        ({"upsert": [{"site": "A", "length": 1}]}, "pass"),
        ({"upsert": [{"site": "A", "pass": 1, "lenght": 1}]}, "lenght"),
        ({"delete": [{"site": "A"}]}, "pass"),
        ({"delete": [{"site": "A", "pass": 1, "length": 80}]}, "length"),
    ],
)
def test_a_patch_that_may_not_mean_what_it_does_changes_nothing(api, changes, column):
    put(api)
    answer = patch(api, **{"upsert": [{"site": "C", "pass": 1}], **changes})
    assert (answer.status_code, answer.json["errors"][0]["row"], answer.json["errors"][0]["column"]) == (422, 1, column)
    assert api.get(PATH).json["revision"] == 1


def test_keys_must_be_columns_and_a_patch_needs_them(api):
    assert "Did you mean 'site'" in put(api, keys=["sites"]).json["detail"]
    assert patch(api, upsert=FISH).status_code == 404
    api.put(PATH, json={"tables": {"catch": FISH}})
    assert "PUT with `keys`" in patch(api, upsert=FISH).json["detail"]


def test_if_match_guards_every_change(api):
    assert put(api, headers={"If-Match": "*"}).status_code == 412
    put(api)
    old, current = {"If-Match": '"7"'}, {"If-Match": '"1"'}
    refused = [put(api, FISH[:1], headers=old), patch(api, old, upsert=FISH[1:2]), api.delete(PATH, headers=old)]
    assert [answer.status_code for answer in refused] == [412] * 3
    assert patch(api, current, upsert=FISH[1:2]).json["revision"] == 2
    assert put(api, headers=current).status_code == 412


def test_a_name_never_has_the_same_revision_twice(api):
    put(api)
    assert api.delete(PATH).status_code == 204
    assert api.get("/v1/datasets").json["datasets"] == []
    assert put(api).json["revision"] == 2


def test_patches_that_race_are_all_kept(caller):
    put(caller("team"), FISH[:1])
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda site: patch(caller("team"), upsert=[{"site": site, "pass": 1}]), range(18)))
    assert sorted(answer.json["revision"] for answer in answers) == list(range(2, 20))
    assert len(cells(caller("team"))) == 19


def test_a_keyed_file_keeps_its_numbers_without_its_separators(api):
    file = io.BytesIO("site;area;pass1\nRivière;1.250,5;12\nB;80,25;3\n".encode("cp1252"))
    api.put(PATH, data={"catch": (file, "catch.csv"), "keys": json.dumps({"catch": ["site"]})})
    assert cells(api) == [("B", "80.25", "3"), ("Rivière", "1250.5", "12")]


def test_one_sheet_of_a_workbook_can_be_keyed(api):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as workbook:
        for name, rows in {"catch": [["site", "pass1"], ["A", 3]], "units": [["site", "depth"], ["A", 0.5]]}.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    file.seek(0)
    api.put(PATH, data={"workbook": (file, "survey.xlsx"), "keys": json.dumps({"catch": ["site"]})})
    patch(api, upsert=[{"site": "A", "pass1": 4}])
    assert (cells(api), cells(api, "units")) == ([("A", "4")], [("A", "0.5")])


def test_a_job_takes_a_copy_of_its_dataset(api, drain):
    put(api, survey(), ["site"])
    path = api.post("/v1/jobs", json={"analysis": QUICK, "dataset": "streams"}).headers["Location"]
    api.delete(PATH)
    drain()
    assert (
        api.get(f"{path}/result").json["tables"] == estimation.analyse(QUICK, {"catch": survey()}).to_dict()["tables"]
    )


def test_datasets_are_stored_compressed(api):
    rows = survey(sites=2000)
    assert api.put(PATH, json={"tables": {"catch": rows}}).json["stored_bytes"] < len(json.dumps(rows)) / 5
