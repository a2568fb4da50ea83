"""`import fishcount` and the command, beside a user's own files and from a wheel."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.harness import PATIENCE, QUICK, Service, survey

ROOT = Path(__file__).parents[1]
THEIRS = "import service, worker; assert service.OWNER == worker.OWNER == 'user'"
OURS = """
import fishcount
for name in fishcount.__all__:
    getattr(fishcount, name)
fishcount.Client("http://127.0.0.1:9", "key").close()
catch = [{"site": "A", "one": 40, "two": 20}]
analysis = {"method": "removal", "columns": {"unit": ["site"], "counts": ["one", "two"]}}
assert fishcount.analyse(analysis, {"catch": catch}).tables["abundance"].caught[0] == 60
"""


def python(folder, *words, path=ROOT):
    variables = {**os.environ, "PYTHONPATH": str(path)}
    done = subprocess.run([sys.executable, *words], cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def folder(tmp_path):
    for name in ("service", "worker"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'\n")
    return tmp_path


def test_importing_loads_nothing_else(tmp_path):
    program = "import sys, fishcount; print(*sys.modules)"
    assert not {"estimation", "httpx", "numpy", "service", "worker"} & set(python(tmp_path, "-c", program).split())


def test_the_older_names_are_the_same_objects():
    import estimation
    import fishcount
    import service.client

    for name in fishcount.__all__:
        assert getattr(fishcount, name) is getattr(estimation if name in estimation.__all__ else service.client, name)


def test_a_script_imports_its_own_service_and_worker_first(folder, tmp_path_factory):
    (folder / "script.py").write_text(f"{THEIRS}\n{OURS}\n{THEIRS}")
    python(tmp_path_factory.mktemp("elsewhere"), folder / "script.py")


def test_a_notebook_imports_its_own_service_and_worker_last(folder):
    python(folder, "-c", f"{OURS}\n{THEIRS}")


def test_a_file_that_hides_the_statistics_is_named(tmp_path):
    (tmp_path / "estimation.py").touch()
    with pytest.raises(AssertionError, match=r"estimation\.py hides fishcount's own"):
        python(tmp_path, "-c", "from fishcount import analyse")


def test_the_command_and_its_processes_pass_over_the_users_files(folder, monkeypatch):
    assert "Usage: fishcount" in python(folder, "-m", "fishcount", "--help")
    monkeypatch.setenv("PYTHONPATH", f"{folder}{os.pathsep}{ROOT}")
    with Service(folder, process_start="spawn") as service, service.client() as client:
        job = client.submit(QUICK, {"catch": survey()})
        assert client.wait(job["id"], timeout=PATIENCE)["status"] == "successful"


def test_a_wheel_holds_all_that_runs(folder, tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    python(ROOT, "-m", "hatchling", "build", "--target=wheel", f"--directory={site}")
    with zipfile.ZipFile(next(site.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert "fishcount = fishcount.__main__:main" in next(site.glob("*.dist-info/entry_points.txt")).read_text()
    assert (site / "worker/store/lua/common.lua").exists()
    where = f"import fishcount; fishcount.Client; print(fishcount.__file__); {THEIRS}"
    assert python(folder, "-c", where, path=site).startswith(str(site))
    assert "catch.csv" in python(folder, "-m", "fishcount", "example", "removal", path=site)
