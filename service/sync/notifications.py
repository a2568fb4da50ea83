"""How the bridge hears that the database has changed: PostgreSQL's LISTEN, and otherwise not at all."""

import logging
import time
from typing import Any

import sqlalchemy as sql
from psycopg.sql import Identifier

from service.sync.config import Config
from service.sync.database import split_name
from worker.settings import SetupError

CHANNEL = "fishcount"
_TRIGGER = "fishcount_notify"
_HAS_TRIGGER = sql.text("SELECT 1 FROM pg_trigger WHERE tgname = :name AND tgrelid = to_regclass(:table)")

log = logging.getLogger(__name__)


def _quoted(table: str) -> str:
    return Identifier(*filter(None, split_name(table))).as_string()


def trigger_sql(config: Config) -> str:
    """Safe to run again. The notification carries no data, and is sent when the transaction commits."""
    if not config.watch:
        raise SetupError("List the PostgreSQL tables that the queries read as database.watch.")
    statements = [
        f"CREATE OR REPLACE FUNCTION {_TRIGGER}() RETURNS trigger LANGUAGE plpgsql AS $$\n"
        f"BEGIN\n  NOTIFY {CHANNEL};\n  RETURN NULL;\nEND $$;"
    ]
    for table in map(_quoted, config.watch):
        statements.append(
            f"DROP TRIGGER IF EXISTS {_TRIGGER} ON {table};\n"
            f"CREATE TRIGGER {_TRIGGER} AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON {table}\n"
            f"  FOR EACH STATEMENT EXECUTE FUNCTION {_TRIGGER}();"
        )
    return "\n\n".join(statements)


class Listener:
    """Must be open before the tables are read, or a change between the two would go unheard."""

    def __init__(self, engine: sql.Engine, watch: list[str]) -> None:
        self._engine = engine
        self._watch = watch
        self._connection: sql.Connection | None = None

    def open(self) -> None:
        if self._connection or not self._watch:
            return
        self._connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._connection.exec_driver_sql(f"LISTEN {CHANNEL}")
        for table in self._watch:
            if not self._connection.execute(_HAS_TRIGGER, {"name": _TRIGGER, "table": _quoted(table)}).first():
                log.warning(
                    "this table has no trigger, so it is only polled; see --print-trigger", extra={"table": table}
                )

    def close(self) -> None:
        if self._connection:
            self._connection.invalidate()  # not back to the pool, where it would go on listening
            self._connection.close()
            self._connection = None

    def heard(self, seconds: float) -> bool:
        """Wait up to so long for a change. Those that come close behind it count as the same one."""
        if not self._connection:
            time.sleep(seconds)
            return False
        driver: Any = self._connection.connection.driver_connection
        if not list(driver.notifies(timeout=seconds, stop_after=1)):
            return False
        list(driver.notifies(timeout=0.05))
        return True
