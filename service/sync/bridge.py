"""Keeps a dataset the same as the database's tables, and the database's estimates the same as the service's.

It remembers nothing that it cannot do without. After any trouble it sends the tables whole, which the service ignores
if they are unchanged; that one path is also how it starts, and how it catches up.
"""

import hashlib
import json
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import psycopg
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from estimation.problems import InvalidInput, suggestion
from fishcount.client import Client, ServiceError
from service.sync.config import Config, SyncedAnalysis
from service.sync.database import Database, ResultTable, Status
from service.sync.notifications import Listener
from worker.patchable_table import PatchableTable
from worker.processes import StopSignal
from worker.settings import SetupError

WARNINGS = "warnings"
_LONGEST_PAUSE = 10.0
_DATABASE_ERRORS = (SQLAlchemyError, psycopg.Error)

log = logging.getLogger(__name__)


class Bridge:
    def __init__(self, config: Config, patience: float) -> None:
        self._config = config
        self._client = Client(config.service_url, config.key, patience=patience)
        self.database = Database(config)
        self._sent: dict[str, PatchableTable] = {}
        self._revision: int | None = None
        self._kinds: dict[str, dict[str, dict[str, str]]] = {}

    def close(self) -> None:
        self._client.close()
        self.database.engine.dispose()

    @contextmanager
    def recording_trouble(self) -> Iterator[None]:
        """Turns whatever stops a round into a `SetupError`, and marks the estimates stale if it still can."""
        try:
            yield
        except (ServiceError, InvalidInput, SetupError, *_DATABASE_ERRORS) as error:
            self._sent = {}
            self._revision = None
            cause = str(error.orig if isinstance(error, DBAPIError) else error).strip()
            reason = f"The database could not be used: {cause}" if isinstance(error, _DATABASE_ERRORS) else cause
            with suppress(*_DATABASE_ERRORS):
                for target in self._config.targets:
                    before = self.database.status(target.name)
                    if before != (status := replace(before or Status(), stale=True, reason=reason)):
                        self.database.write(target.name, before, status)
            raise SetupError(reason) from None

    def push(self) -> None:
        """Send what has changed."""
        tables = self.database.read_tables()
        dataset = self._config.dataset
        if tables == self._sent:
            return
        if self._sent and all(table.columns == self._sent[name].columns for name, table in tables.items()):
            changes = {
                name: self._sent[name].changes_to(table) for name, table in tables.items() if table != self._sent[name]
            }
            stored = self._client.patch_dataset(dataset, changes, revision=self._revision)
        else:
            rows = {name: table.objects() for name, table in tables.items()}
            stored = self._client.put_dataset(dataset, rows, {name: table.keys for name, table in tables.items()})
            for warning in (warning for table in stored["tables"].values() for warning in table["warnings"]):
                log.warning(warning["message"], extra={"code": warning["code"]})
            self._register()
        self._sent = tables
        self._revision = stored["revision"]
        log.info("tables sent", extra={"dataset": dataset, "revision": self._revision})

    def pull(self) -> bool:
        """Write back whatever is new. Returns whether every analysis has had its run of the newest revision."""
        return all([self._pull(target) for target in self._config.targets])  # noqa: C419 (each must be pulled)

    def _register(self) -> None:
        methods = {method["name"]: method["tables"] for method in self._client.methods()}
        for target in self._config.targets:
            tables = methods[self._client.put_standing(self._config.dataset, target.name, target.analysis)["method"]]
            kinds = {table["name"]: {column["name"]: column["kind"] for column in table["columns"]} for table in tables}
            if unknown := [name for name in target.write if name not in (*kinds, WARNINGS)]:
                hint = suggestion(unknown[0], [*kinds, WARNINGS])
                raise SetupError(f"analyses.{target.name}.write: the result has no table {unknown[0]!r}. {hint}")
            self._kinds[target.name] = kinds

    def _pull(self, target: SyncedAnalysis) -> bool:
        before = self.database.status(target.name)
        standing = self._client.standing(self._config.dataset, target.name)
        if standing["dataset_revision"] != self._revision:
            raise SetupError(f"Something else has changed the dataset {self._config.dataset!r}.")
        settled = standing["status"] in ("successful", "failed")
        status = before or Status()
        tables = []
        freshness = standing
        if standing["result_id"] and not self._holds(target, status, standing):
            freshness = result = self._client.standing_result(self._config.dataset, target.name)
            status = replace(status, revision=result["revision"], fingerprint=_fingerprint(target, result))
            tables = [self._table(target, result, name) for name in target.write]
        if freshness["result_id"]:
            status = replace(status, stale=freshness["stale"], reason=freshness["stale_reason"])
        else:
            reason = standing["error"]["message"] if standing["error"] else "The first estimates are being made."
            status = replace(status, stale=True, reason=reason)
        if tables or status != before:
            if not self.database.write(target.name, before, status, tables):
                return False
            if tables:
                log.info("estimates written", extra={"analysis": target.name, "revision": status.revision})
            if standing["error"]:
                log.warning("estimates are stale", extra={"analysis": target.name, "reason": status.reason})
        return settled

    def _holds(self, target: SyncedAnalysis, status: Status, standing: Mapping[str, Any]) -> bool:
        same = status.fingerprint == _fingerprint(target, standing)
        return same and self.database.has_tables(list(target.write.values()))

    def _table(self, target: SyncedAnalysis, result: Mapping[str, Any], name: str) -> ResultTable:
        if name == WARNINGS:
            rows = [
                {
                    "code": each["code"],
                    "message": each["message"],
                    "place": json.dumps(each["where"], ensure_ascii=False),
                }
                for each in result["warnings"]
                if each["code"] != "stale_result"  # the status table says so, and is kept up to date
            ]
            return ResultTable(target.write[name], dict.fromkeys(("code", "message", "place"), "text"), rows)
        declared = self._kinds[target.name][name]
        kinds = {column: declared.get(column, "text") for column in result["columns"][name]}
        return ResultTable(target.write[name], kinds, result["tables"][name])


def _fingerprint(target: SyncedAnalysis, result: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps([result["result_id"], target.write], sort_keys=True).encode()).hexdigest()


def _poll_pause(since: float) -> float:
    """Short while a run may be about to end, and longer for one that has shown itself to be slow."""
    return min(0.03 + (time.monotonic() - since) / 20, 1.0)


def sync_once(config: Config) -> None:
    """Raises `SetupError` unless the database ends up holding current estimates."""
    with closing(Bridge(config, patience=60)) as bridge:
        with bridge.recording_trouble():
            bridge.push()
            began = time.monotonic()
            while not bridge.pull():
                time.sleep(_poll_pause(began))
            statuses = {target.name: bridge.database.status(target.name) for target in config.targets}
        if stale := [f"{name}: {status.reason}" for name, status in statuses.items() if status and status.stale]:
            raise SetupError("\n".join(["The estimates are stale.", *stale]))


def keep_in_step(config: Config) -> None:
    """Run until told to stop, outlasting the absence of the database or the service."""
    stop = StopSignal()
    pause = 0.0
    with closing(Bridge(config, patience=1.5)) as bridge:
        listener = Listener(bridge.database.engine, config.watch)
        while not stop.received:
            try:
                with bridge.recording_trouble(), closing(listener):
                    listener.open()
                    while not stop.received:
                        _round(bridge, listener, config.poll_seconds, stop)
                        pause = 0.0
            except SetupError as error:
                pause = min(pause * 2 or 0.25, _LONGEST_PAUSE)
                log.warning("out of step; trying again", extra={"reason": str(error), "seconds": pause})
                resume = time.monotonic() + pause
                while not stop.received and time.monotonic() < resume:
                    time.sleep(0.1)


def _round(bridge: Bridge, listener: Listener, seconds: float, stop: StopSignal) -> None:
    """Send the tables, then write results as they come, until the next change is heard or it is time to look."""
    bridge.push()
    began = time.monotonic()
    settled = False
    while not stop.received:
        settled = settled or bridge.pull()
        remaining = began + seconds - time.monotonic()
        if remaining <= 0 or listener.heard(min(remaining, 0.25 if settled else _poll_pause(began))):
            return
