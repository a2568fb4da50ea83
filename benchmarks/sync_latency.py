"""From a commit in PostgreSQL to the new estimate in PostgreSQL, for a survey of 1,000 units.

python -m benchmarks.sync_latency
"""

import json
import statistics
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psycopg

from service.sync.config import read_config
from service.sync.notifications import trigger_sql
from tests.databases import postgres
from tests.harness import Command, Service, environment, survey, until

UNITS, EDITS = 1000, 15
ANALYSIS = {
    "method": "multinomial_nmixture",
    "design": "removal",
    "columns": {"unit": ["site"], "occasion": "pass", "count": "fish"},
}
CONFIG = """
[service]
dataset = "streams"
[database]
url = {url}
watch = ["catch"]
[tables]
catch = "SELECT site, pass, fish FROM catch"
[analyses.trout]
analysis = "analysis.json"
write = {{ abundance = "abundance", models = "models" }}
"""


def caught(database: psycopg.Connection) -> int | None:
    with suppress(psycopg.errors.UndefinedTable):
        return database.execute("SELECT caught FROM abundance WHERE site = 'site 0000'").fetchall()[0][0]
    return None


def edit(database: psycopg.Connection) -> float:
    before, began = caught(database), time.perf_counter()
    database.execute("UPDATE catch SET fish = fish + 1 WHERE site = 'site 0000' AND pass = 1")
    until(lambda: caught(database) != before, pause=0.01)
    return time.perf_counter() - began


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        Service(Path(name)) as service,
        postgres() as server,
        psycopg.connect(server.get_uri(), autocommit=True) as database,
    ):
        config = Path(name) / "sync.toml"
        config.write_text(CONFIG.format(url=json.dumps(server.get_uri())))
        config.with_name("analysis.json").write_text(json.dumps(ANALYSIS))
        database.execute("CREATE TABLE catch (site text, pass integer, fish integer)")
        rows = [(row["site"], number, row[f"pass{number}"]) for row in survey(UNITS) for number in (1, 2, 3)]
        database.cursor().executemany("INSERT INTO catch VALUES (%s, %s, %s)", rows)
        database.execute(trigger_sql(read_config(config)))
        variables = environment(url=service.url, key=service.store.keys.create("agency"))
        with Command(config.with_name("sync.log"), variables, "sync", config):
            until(lambda: caught(database))
            for title, pause in (("after a quiet second", 1.0), ("straight after the last estimate", 0.0)):
                seconds = [time.sleep(pause) or edit(database) for _ in range(EDITS)]
                print(f"An edit {title}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")


if __name__ == "__main__":
    main()
