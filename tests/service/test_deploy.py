"""What can be checked of `deploy/` with no container engine and no running systemd."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from service.cli import main

ROOT = Path(__file__).parents[2]
UNITS = sorted((ROOT / "deploy" / "systemd").glob("*.service"))
SERVICES = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()


def commands():
    yield from (service["command"] for service in SERVICES.values() if "build" in service)
    yield yaml.safe_load(re.search(r"^CMD (.*)", DOCKERFILE, re.MULTILINE)[1])
    yield from (shlex.split(re.search(r"ExecStart=\S+ (.*)", unit.read_text())[1]) for unit in UNITS)


@pytest.mark.parametrize("words", list(commands()), ids=" ".join)
def test_each_command_is_one_that_fishcount_takes(words):
    name, *arguments = (__file__ if word.endswith(".toml") else word for word in words)
    main.commands[name].make_context(name, arguments)


def test_the_image_copies_files_that_exist_and_leaves_root():
    copied = [source for line in re.findall(r"^COPY (.*)", DOCKERFILE, re.MULTILINE) for source in line.split()[:-1]]
    let_in = re.findall(r"^!(.*)", (ROOT / "deploy" / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert sorted(copied) == sorted(source for source in let_in if (ROOT / source).exists())
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE)[-1] not in ("0", "root")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(tmp_path):
    for unit in UNITS:
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/fishcount/bin/fishcount", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "fishcount" in line]) == (0, [])
