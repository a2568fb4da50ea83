"""From the commit of a one-row edit in PostgreSQL to the status being stale, and to the new estimate being current.

python -m benchmarks.sync_latency [small] [large] [fish]
"""

import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import psycopg

from service.sync.config import read_config
from service.sync.notifications import trigger_sql
from tests.databases import postgres
from tests.harness import Command, Service, environment, until

CONFIG = """
[service]
dataset = "{name}"
[database]
url = {url}
watch = ["{name}.catch"]
status_table = "{name}.status"
[tables]
catch = "SELECT site, year, species, pass, fish FROM {name}.catch"
[analyses.trout]
analysis = "analysis.json"
write = {{ abundance = "{name}.abundance", totals = "{name}.totals" }}
"""
# Simulated catches that halve from pass to pass.
CATCH = """
CREATE TABLE {name}.catch AS
SELECT row_number() OVER () AS id, 'site ' || site AS site, 2000 + year AS year, 'species ' || species AS species, pass,
       {fish} AS fish
FROM generate_series(1, {sites}) site, generate_series(1, {years}) year, generate_series(1, {species}) species,
     generate_series(1, 3) pass, generate_series(1, {rows_per_pass}) copy
"""
COUNTS = "round((60 + 40 * random()) / 2 ^ pass)::integer"
COLUMNS = {"unit": ["site"], "occasion": "pass", "count": "fish"}
REMOVAL = {"method": "removal", "estimators": ["carle_strub"], "by": ["species", "year"], "columns": COLUMNS}


@dataclass(frozen=True)
class Case:
    analysis: dict
    edits: int
    sites: int
    years: int = 1
    species: int = 1
    rows_per_pass: str = "1"
    fish: str = COUNTS


CASES = {
    "small": Case({"method": "multinomial_nmixture", "design": "removal", "columns": COLUMNS}, edits=15, sites=1000),
    "large": Case(REMOVAL, edits=5, sites=1667, years=20, species=5),
    "fish": Case(REMOVAL, edits=5, sites=143, years=20, species=5, rows_per_pass="40 >> pass", fish="1"),
}


def peak_megabytes(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def cpu_seconds(processes: list[psutil.Process]) -> float:
    total = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            total += times.user + times.system
    return total


def measure(name: str, case: Case, service: Service, url: str, database: psycopg.Connection) -> None:
    config = service.log.with_name("sync.toml")
    config.write_text(CONFIG.format(name=name, url=json.dumps(url)))
    config.with_name("analysis.json").write_text(json.dumps(case.analysis))
    database.execute(f"CREATE SCHEMA {name}; SELECT setseed(0.5)")
    rows = database.execute(CATCH.format(name=name, **vars(case))).rowcount
    database.execute(f"ALTER TABLE {name}.catch ADD PRIMARY KEY (id)")
    database.execute(trigger_sql(read_config(config)))

    def status() -> tuple[bool, int]:
        with suppress(psycopg.errors.UndefinedTable):
            return database.execute(f"SELECT stale, revision FROM {name}.status").fetchone() or (True, 0)
        return True, 0

    def seconds_until(condition: Callable[[], bool], began: float) -> float:
        until(condition, seconds=600, pause=0.01)
        return time.perf_counter() - began

    variables = environment(url=service.url, key=service.store.keys.create("agency"))
    with Command(config.with_name("sync.log"), variables, "sync", config) as bridge:
        first = seconds_until(lambda: not status()[0], time.perf_counter())
        to_stale = []
        to_current = []
        processes = [psutil.Process(bridge.process.pid), *service.family()]
        cpu_before = cpu_seconds(processes)
        for revision in range(2, case.edits + 2):
            time.sleep(1)
            database.execute(f"UPDATE {name}.catch SET fish = fish + 1 WHERE id = 1")
            began = time.perf_counter()
            to_stale.append(seconds_until(lambda: status()[0], began))
            to_current.append(seconds_until(lambda wanted=(False, revision): status() == wanted, began))
        cpu_per_edit = (cpu_seconds(processes) - cpu_before) / case.edits
        megabytes = peak_megabytes(psutil.Process(bridge.process.pid))
    counts = f"SELECT count(*), count(*) FILTER (WHERE fishcount_revision = {revision}) FROM {name}.abundance"
    estimates, written = database.execute(counts).fetchall()[0]
    print(f"{name}: {rows:,} rows and {estimates:,} estimates, of which the last edit wrote {written:,}")
    print(f"  first estimates {first:.1f} s after the bridge's start; its peak memory {megabytes:.0f} MB")
    for title, seconds in (("marked stale", to_stale), ("current again", to_current)):
        print(f"  {title}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")
    print(
        f"  the bridge and the service used {cpu_per_edit:.1f} s of CPU an edit; load average {os.getloadavg()[0]:.1f}"
    )


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder)) as service,
        postgres() as server,
        psycopg.connect(server.get_uri(), autocommit=True) as database,
    ):
        for name in sys.argv[1:] or CASES:
            measure(name, CASES[name], service, server.get_uri(), database)


if __name__ == "__main__":
    main()
