"""`openapi.yaml` says what the service does, and the service does what it says."""

import gzip
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest
import yaml

import estimation
from estimation.methods import METHODS
from fishcount.client import Client
from service import examples
from tests.harness import PATIENCE, QUICK, Service, environment, survey, until

COMMITTED = Path(__file__).parents[2] / "openapi.yaml"
RELEASED = Path(__file__).parents[1] / "released" / "0.1.0" / "results"
SCHEMATHESIS = """
[parameters]
"path.job_id" = "{job}"
"path.dataset" = "streams"
"path.name" = "trout"
"path.table" = "abundance"
"path.result" = "1"
"""


def validator(api, name):
    spec = api.get("/openapi.json").json
    return jsonschema_rs.Draft202012Validator(
        {"$ref": f"#/components/schemas/{name}", "components": spec["components"]}
    )


def test_the_committed_description_is_current(api):
    same = yaml.load(COMMITTED.read_text(encoding="utf-8"), yaml.CSafeLoader) == api.get("/openapi.json").json
    assert same, "openapi.yaml is stale: run `make generated`"


def test_every_schema_is_valid_json_schema(api):
    for schema in api.get("/openapi.json").json["components"]["schemas"].values():
        jsonschema_rs.meta.validate(schema)


@pytest.mark.parametrize("method", METHODS)
def test_each_methods_example_fits_its_schema_and_so_does_its_validation(api, method):

    analysis, tables = examples.load(method)
    validator(api, "Analysis").validate(analysis)
    assert not validator(api, "Analysis").is_valid({**analysis, "unheard_of": 1})
    validator(api, "Validation").validate(estimation.validate(analysis, tables).to_dict())


def test_results_are_typed(api, drain):
    path = api.post("/v1/jobs", json={"analysis": QUICK, "tables": {"catch": survey()}}).headers["Location"]
    drain()
    result, check = api.get(f"{path}/result").json, validator(api, "Result")
    check.validate(result)
    result["tables"]["abundance"][0]["estimate"] = "many"
    assert not check.is_valid(result)


@pytest.mark.parametrize("file", sorted(RELEASED.iterdir()), ids=lambda file: file.name.partition(".")[0])
def test_a_result_that_an_earlier_version_stored_fits_the_description(api, file):
    validator(api, "Result").validate(json.loads(gzip.decompress(file.read_bytes())))


def test_no_schema_is_worded_as_openapi_typescript_would_misread_it(api):
    """It makes a field with a default compulsory, gives a bare object no fields, and drops `method` in an allOf."""

    def check(schema):
        assert "allOf" not in schema
        assert schema.get("type") != "object" or "properties" in schema or schema["additionalProperties"]
        fields = schema.get("properties", {})
        assert not [field for field in fields.values() if isinstance(field, dict) and "default" in field]
        return schema

    json.loads(json.dumps(api.get("/openapi.json").json["components"]["schemas"]), object_hook=check)


def test_a_generated_python_client_works_from_end_to_end(service, tmp_path):
    variables = environment(url=service.url, key=service.store.keys.create("generated"))
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    generate = ["openapi-python-client", "generate", "--url", f"{service.url}/openapi.json", "--fail-on-warning"]
    use = [sys.executable, "-c", Path(__file__).with_name("generated_client_user.py").read_text()]
    for command, folder in ((generate, tmp_path), (use, tmp_path / "fishcount-client")):
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, timeout=5 * PATIENCE)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def test_the_docs_page_lists_every_route_and_loads_nothing_from_outside(api):
    page = api.get("/docs")
    for path in api.get("/openapi.json").json["paths"]:
        assert f"<code>{path}</code>" in page.text
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page.text)
    assert {api.get(f"/{address}").status_code for address in addresses if not address.startswith(("#", "data:"))} == {
        200
    }
    assert [
        address for address in addresses if address.startswith("#") and f'id="{address[1:]}"' not in page.text
    ] == []
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize("seeded", [True, False], ids=["things that exist", "generated names"])
def test_schemathesis_finds_no_crash_and_no_departure(service, tmp_path, seeded):
    key = service.store.keys.create(f"seeded-{seeded}")
    if seeded:
        with Client(service.url, key) as client:
            client.put_dataset("streams", {"catch": survey()}, {"catch": ["site"]})
            client.put_standing("streams", "trout", QUICK)
            job = client.wait(client.submit(QUICK, dataset="streams")["id"])["id"]
            until(lambda: client.standing("streams", "trout")["revision"])
        service.http.put("/v1/fits/trout", json={"job": job}, headers={"Authorization": f"Bearer {key}"})
        (tmp_path / "schemathesis.toml").write_text(SCHEMATHESIS.format(job=job))
    options = ["--include-method=GET", "--phases=fuzzing"] if seeded else ["--phases=examples,fuzzing"]
    # A body may fit its schema and still be refused, since no schema can say that an analysis names real columns.
    options += [
        "--checks=all",
        "--exclude-checks=positive_data_acceptance",
        "--max-examples=8",
        "--generation-deterministic",
    ]
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", *options]
    done = subprocess.run(
        [*command, f"--header=Authorization: Bearer {key}"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=5 * PATIENCE,
    )
    assert done.returncode == 0, done.stdout[-6000:]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("description")) as service:
        yield service
