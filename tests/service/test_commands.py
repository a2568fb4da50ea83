"""The command line and the client, as a user meets them."""

import csv
import io
import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest
from click.testing import CliRunner

import estimation
from fishcount.client import Client, ServiceError
from service import examples
from service.cli import main
from service.embedded_store import OWNER_VARIABLE, EmbeddedStore
from tests.harness import ENDLESS, FISHCOUNT, PATIENCE, QUICK, Service, environment, free_port, is_gone, survey, until
from worker.settings import Settings

GUIDE = Path(__file__).parents[2] / "docs" / "integration.md"
METHOD = "multinomial_nmixture"
OZARK = ["analysis.json", "catch=catch.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples.write(METHOD, tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("commands"), lease_seconds=4) as service:
        yield service


def fishcount(*words, status=0, **settings):
    variables = {"FISHCOUNT_REDIS_URL": None, "FISHCOUNT_KEY": None} | environment(**settings)
    result = CliRunner().invoke(main, list(map(str, words)), env=variables, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_demo_runs_a_survey_through_a_real_service_and_leaves_only_its_report(folder):
    variables = environment(redis_url="redis://127.0.0.1:9", data_dir=folder / "unused")
    done = subprocess.run([*FISHCOUNT, "demo"], env=variables, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert done.returncode == 0, done.stderr
    assert all(words in done.stdout for words in ("Models", "Caney Creek", "Spring Creek site 3"))
    assert str(folder / "fishcount-report.html") in done.stderr
    assert "Caney Creek" in (folder / "fishcount-report.html").read_text()
    assert not (folder / "unused").exists()


def test_the_library_the_command_and_the_service_agree(service):
    key = fishcount("keys", "create", "team", data_dir=service.store.settings.data_dir).stdout
    assert key.count("\n") == 1
    submitted = fishcount("submit", *OZARK, "--format=json", url=service.url, key=key.strip())
    expected = estimation.analyse(*examples.load(METHOD)).to_dict()
    assert json.loads(submitted.stdout) == json.loads(fishcount("run", *OZARK, "--format=json").stdout) == expected


def test_a_result_is_written_in_each_form(folder):
    rows = list(csv.DictReader(io.StringIO(fishcount("run", *OZARK, "--format=csv").stdout.lstrip("\ufeff"))))
    assert (len(rows), rows[0]["site"]) == (25, "Baron Fork site 1")
    assert "Intercept" in fishcount("run", *OZARK, "--table=coefficients").stdout
    fishcount("run", *OZARK, "-o", "result.xlsx", "--report", "report.html")
    assert len(pd.read_excel("result.xlsx", "abundance", engine="calamine")) == 25
    assert "Caney Creek" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["catch.csv"], "catch=catch.csv"),
        (["catch=absent.csv"], "absent.csv"),
        (["catch=catch.csv", "-o", "catch.csv"], "would be overwritten"),
        (["catch=catch.csv", "--report", "absent/report.html"], "no folder"),
        (["catch=catch.csv", "--table", "abundances"], "The tables are"),
    ],
)
def test_a_mistake_in_the_arguments_is_explained(words, message):
    assert message in fishcount("run", "analysis.json", *words, status=2).stderr


def test_faults_are_listed_alike_here_and_through_a_service(service, folder):
    (folder / "catch.csv").write_text("site,marked,captured,recaptured\nA,10,12,3\nB,-4,9,1\nC,8,some,2\n")
    here = fishcount("run", *OZARK, status=1).stderr
    assert "catch, row 3, column marked" in here
    assert "catch, row 4, column captured" in here
    assert fishcount("submit", *OZARK, status=1, url=service.url, key=service.store.keys.create("team")).stderr == here
    assert "catch, row 3, column marked" in fishcount("validate", *OZARK, status=1).stdout


def test_validate_shows_how_the_table_was_read():
    shown = fishcount("validate", *OZARK).stdout
    assert all(words in shown for words in ("columns.marked", "Found 25 units", "can be run"))


def test_a_sites_name_cannot_command_the_terminal(folder):
    (folder / "catch.csv").write_text((folder / "catch.csv").read_text().replace("Caney Creek", "[red]\x1b[2JCaney"))
    shown = fishcount("run", *OZARK).stdout_bytes
    assert b"[red]" in shown
    assert b"\x1b" not in shown


def test_an_example_runs_by_the_command_that_it_prints():
    command = fishcount("example", METHOD, "my example").stdout.splitlines()[-1].partition("fishcount ")[2]
    assert "Caney Creek" in fishcount(*shlex.split(command)).stdout
    assert "catch.csv" in fishcount("example", "tagging_study").stdout
    assert "Did you mean" in fishcount("example", "multinomial", status=2).stderr


def test_keys_and_backups_need_no_running_service_even_in_a_deep_folder(folder):
    old, new = folder / ("deep " * 25) / "old", folder / "new"
    assert "no store" in fishcount("backup", "backup.zip", data_dir=old, status=1).stderr
    kept, revoked = (fishcount("keys", "create", "team", "--read-only", data_dir=old).stdout.strip() for _ in range(2))
    fishcount("keys", "revoke", revoked, data_dir=old)
    fishcount("keys", "revoke", revoked, data_dir=old, status=1)
    fishcount("keys", "create", "a:b", data_dir=old, status=1)
    fishcount("backup", "backup.zip", data_dir=old)
    assert "keys: 1" in fishcount("restore", "backup.zip", data_dir=new).stdout
    assert fishcount("keys", "list", data_dir=new).stdout.split("\t")[:3] == [kept[:13], "team", "read-only"]


def test_a_new_owner_of_a_folder_ends_what_the_last_one_left_and_nothing_else(folder):
    settings = Settings(data_dir=folder / "data")
    with closing(EmbeddedStore(settings, environment(), "serve")) as last:
        left, of_a_copy = last.environment, {**last.environment, "FISHCOUNT_DATA_DIR": str(folder / "copy")}
    waiting = [sys.executable, "-c", "input()"]
    variants = (left, of_a_copy, {**left, OWNER_VARIABLE: "another"})
    processes = [subprocess.Popen(waiting, env=variables, stdin=subprocess.PIPE) for variables in variants]
    watched = [psutil.Process(process.pid) for process in processes]
    EmbeddedStore(settings, environment(), "serve").close()
    assert [is_gone(process) for process in watched] == [True, False, False]
    for process in processes:
        process.communicate(b"\n")


def test_a_port_in_use_or_a_store_out_of_reach_is_told_plainly(service, folder):
    def serve(port, **settings):
        done = subprocess.run(
            [*FISHCOUNT, "serve", f"--port={port}"],
            env=environment(**settings),
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert (done.returncode, "Traceback" in done.stderr) == (1, False)
        return done.stderr

    assert "--port" in serve(httpx.URL(service.url).port, data_dir=folder / "data")
    assert "The store cannot be used" in serve(0, redis_url=f"redis://127.0.0.1:{free_port()}")


def test_the_client_takes_and_gives_dataframes(service):
    frame = pd.DataFrame(survey()).astype({"pass3": "Int64"}).set_index("site")
    frame.loc["site 0001", "pass3"] = None
    with service.client() as client:
        result = client.analyse(QUICK, {"catch": frame})
    pd.testing.assert_frame_equal(
        result.tables["abundance"], estimation.analyse(QUICK, {"catch": frame}).tables["abundance"]
    )


def test_the_client_makes_one_job_though_an_answer_is_lost(service, monkeypatch):
    send, losses = httpx.Client.send, [httpx.ReadError("the answer was lost")] * 2

    def lossy(*given, **options):
        answer = send(*given, **options)
        if losses:
            raise losses.pop()
        return answer

    monkeypatch.setattr(httpx.Client, "send", lossy)
    with service.client("unlucky") as client:
        job = client.submit(QUICK, {"catch": survey()})
    assert [each.id for each in service.store.jobs.page("unlucky", 10)[0]] == [job["id"]]


def test_the_client_gives_up_on_a_refusal_or_an_absent_service(service):
    for url, status in ((service.url, 401), (f"http://127.0.0.1:{free_port()}", None)):
        with Client(url, "wrong", patience=0.2) as client, pytest.raises(ServiceError) as refusal:
            client.job("any")
        assert refusal.value.status == status


@pytest.mark.parametrize("language", ["sh", "python", "r"])
def test_the_guides_examples_run(service, language):
    program, needs = {
        "sh": (["bash", "-euo", "pipefail", "-c"], "curl --version"),
        "python": ([sys.executable, "-c"], "true"),
        "r": (["bash", "-c", 'Rscript - <<< "$0"'], "Rscript -e 'library(httr)'"),
    }[language]
    if subprocess.run(needs, shell=True, capture_output=True).returncode:
        pytest.skip(f"{needs} fails here")
    script = "\n".join(re.findall(rf"^```{language}\n(.*?)^```", GUIDE.read_text(), re.DOTALL | re.MULTILINE))
    variables = environment(url=service.url, key=service.store.keys.create(f"reader-of-{language}"))
    variables["PATH"] = f"{Path(sys.executable).parent}:{variables['PATH']}"
    done = subprocess.run([*program, script], env=variables, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert (done.returncode, "Caney Creek" in done.stdout) == (0, True), done.stdout + done.stderr


def test_the_first_start_tells_how_to_get_a_key_and_ctrl_c_stops_everything_and_keeps_the_job(tmp_path):
    with Service(tmp_path, lease_seconds=3) as service:
        assert "keys create my-team" in service.output()
        with service.client() as client:
            job = client.submit(*ENDLESS)["id"]
        service.holder(job)
        family = service.family()
        assert service.stop(signal.SIGINT) == 0
        until(lambda: all(map(is_gone, family)))
    assert "Traceback" not in service.output()
    with closing(EmbeddedStore(service.store.settings, environment(), "command")):
        assert service.store.jobs.get("team", job).status == "accepted"
        assert ("lost",) not in service.store.health.counters()
