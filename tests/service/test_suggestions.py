"""The library, the command and the route give one proposal."""

import json
from pathlib import Path

from click.testing import CliRunner

import fishcount
from service.cli import main

CATCH = Path(__file__).parents[2] / "examples" / "depletion" / "catch.csv"


def test_the_command_prints_only_the_document_on_standard_output():
    shown = CliRunner().invoke(main, ["suggest", f"catch={CATCH}"])
    assert json.loads(shown.stdout) == fishcount.suggest({"catch": CATCH}).analysis
    assert "What was done in the field?" in shown.stderr.partition("Questions to settle")[2]
    answered = CliRunner().invoke(main, ["suggest", f"catch={CATCH}", "--answer", "fieldwork=removal"])
    assert json.loads(answered.stdout)["method"] == "removal"
    assert "Questions to settle" not in answered.stderr


def test_a_read_only_key_gets_a_proposal_and_nothing_runs(caller, store):
    reader = caller("team", read_only=True)
    answers = {"fieldwork": "removal"}
    with CATCH.open("rb") as file:
        answer = reader.post("/v1/suggestions", data={"catch": (file, "catch.csv"), "answers": json.dumps(answers)})
    assert answer.json == fishcount.suggest({"catch": CATCH}, answers).to_dict()
    assert store.jobs.page("team", 1)[0] == []


def test_the_route_takes_only_the_tenants_own_dataset_and_never_a_path(api, caller):
    with CATCH.open("rb") as file:
        api.put("/v1/datasets/ponds", data={"catch": (file, "catch.csv")})
    assert api.post("/v1/suggestions", json={"dataset": "ponds"}).json["analysis"]["method"] == "depletion"
    assert caller("other").post("/v1/suggestions", json={"dataset": "ponds"}).status_code == 404
    assert api.post("/v1/suggestions", json={"tables": {"catch": str(CATCH)}}).status_code == 422
    assert api.post("/v1/suggestions", json={}).json["errors"][0]["table"] == "catch"
