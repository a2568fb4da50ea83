"""Reads the agency's tables and writes the results back. SQLAlchemy quotes every name, and binds every value."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sql

from service.sync.config import Config
from worker.patchable_table import PatchableTable, cells_of
from worker.settings import SetupError

REVISION_COLUMN = "fishcount_revision"
_TYPES = {"text": sql.UnicodeText, "integer": sql.BigInteger, "number": sql.Double, "flag": sql.Boolean}


@dataclass(frozen=True)
class Status:
    """An analysis's row in the status table. `fingerprint` tells which result the tables hold."""

    revision: int | None = None
    stale: bool = True
    reason: str | None = None
    fingerprint: str = "none"


@dataclass(frozen=True)
class ResultTable:
    name: str
    kinds: Mapping[str, str]
    rows: Sequence[Mapping[str, Any]]


def split_name(name: str) -> tuple[str | None, str]:
    """A table's schema, if it names one, and the table."""
    schema, _, table = name.rpartition(".")
    return schema or None, table


def _table(name: str, *columns: sql.Column[Any]) -> sql.Table:
    schema, table = split_name(name)
    return sql.Table(table, sql.MetaData(), *columns, schema=schema)


def _engine(url: sql.URL) -> sql.Engine:
    try:
        engine = sql.create_engine(url, pool_pre_ping=True, hide_parameters=True)
    except (ImportError, sql.exc.NoSuchModuleError) as error:
        raise SetupError(f"The driver for {url.drivername} is not installed: {error}.") from None
    if engine.name == "sqlite":  # whose driver would otherwise begin no transaction for a query or a CREATE TABLE
        sql.event.listen(engine, "connect", lambda connection, _: setattr(connection, "isolation_level", None))
        sql.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


class Database:
    def __init__(self, config: Config) -> None:
        self.engine = _engine(config.database_url)
        self._config = config
        self._status = _table(
            config.status_table,
            sql.Column("dataset", sql.String(64), primary_key=True),
            sql.Column("analysis", sql.String(64), primary_key=True),
            sql.Column("revision", sql.BigInteger),
            sql.Column("stale", sql.Boolean, nullable=False),
            sql.Column("reason", sql.UnicodeText),
            sql.Column("updated", sql.DateTime(timezone=True), nullable=False),
            sql.Column("fingerprint", sql.String(64), nullable=False),
        )

    def read_tables(self) -> dict[str, PatchableTable]:
        """All from one transaction, so an edit that spans two tables is seen whole or not at all.

        Each row is its own key, so the tables need no key of their own and the queries no order.
        """
        options: dict[str, Any] = {"no_parameters": True}  # a % or a : in a query is only itself
        if self.engine.name == "postgresql":
            options.update(isolation_level="REPEATABLE READ", postgresql_readonly=True)
        tables = {}
        with self.engine.connect().execution_options(**options) as connection:
            for name, query in self._config.queries.items():
                result = connection.exec_driver_sql(query)
                columns = list(result.keys())
                tables[name] = PatchableTable.of(name, columns, columns, map(cells_of, result))
        return tables

    def status(self, analysis: str) -> Status | None:
        columns = [self._status.c[column.name] for column in fields(Status)]
        with self.engine.begin() as connection:
            self._status.create(connection, checkfirst=True)
            row = connection.execute(sql.select(*columns).where(self._row_of(analysis))).first()
        return Status(*row) if row else None

    def has_tables(self, names: Sequence[str]) -> bool:
        with self.engine.connect() as connection:
            inspector = sql.inspect(connection)
            return all(inspector.has_table(table, schema) for schema, table in map(split_name, names))

    def write(self, analysis: str, before: Status | None, status: Status, tables: Sequence[ResultTable] = ()) -> bool:
        """The status and the tables, in one transaction.

        False, with nothing written, if another bridge has written a result since `before` was read. So two that
        overlap, as cron jobs may, neither double the rows nor put an older result over a newer.
        """
        values = {**asdict(status), "updated": datetime.now(UTC)}
        with self.engine.begin() as connection:
            if before is None:
                connection.execute(
                    self._status.insert().values(dataset=self._config.dataset, analysis=analysis, **values)
                )
            else:
                unchanged = self._status.c.fingerprint == before.fingerprint
                if not connection.execute(
                    self._status.update().where(self._row_of(analysis), unchanged).values(values)
                ).rowcount:
                    return False
            for table in tables:
                _replace(connection, table, status.revision)
        return True

    def _row_of(self, analysis: str) -> sql.ColumnElement[bool]:
        return sql.and_(self._status.c.dataset == self._config.dataset, self._status.c.analysis == analysis)


def _replace(connection: sql.Connection, result: ResultTable, revision: int | None) -> None:
    """The rows are replaced and the table stays, with whatever views, indexes and grants it has been given."""
    kinds = {**result.kinds, REVISION_COLUMN: "integer"}
    # A column's key names its bound parameter, so the user's name for it appears only as a quoted identifier.
    keys = {name: f"column{place}" for place, name in enumerate(kinds)}
    table = _table(result.name, *(sql.Column(name, _TYPES[kind](), key=keys[name]) for name, kind in kinds.items()))
    inspector = sql.inspect(connection)
    if inspector.has_table(table.name, table.schema):
        present = {column["name"].casefold() for column in inspector.get_columns(table.name, table.schema)}
        if REVISION_COLUMN not in present:
            raise SetupError(
                f"The table {result.name!r} has no column {REVISION_COLUMN}, so it is not fishcount's to replace. "
                "Write the results to another name."
            )
        if missing := [name for name in kinds if name.casefold() not in present]:
            raise SetupError(f"The table {result.name!r} lacks {', '.join(missing)}. Add them, or drop the table.")
        connection.execute(table.delete())
    else:
        table.create(connection)
    if result.rows:
        stamp = {keys[REVISION_COLUMN]: revision}
        connection.execute(
            table.insert(), [{keys[name]: row[name] for name in result.kinds} | stamp for row in result.rows]
        )
