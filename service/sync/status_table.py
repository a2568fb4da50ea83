"""The table that says, for each analysis, which result the database holds and whether it is current."""

from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sql
from sqlalchemy.dialects import mysql

from service.sync.config import DEFAULT_STATUS_TABLE, Config
from service.sync.database import MYSQL, add_columns, beside, column_types, define_table

_LONGEST_REASON = 4000


@dataclass(frozen=True)
class Status:
    """An analysis's row. `fingerprint` tells which result the tables were given, and what they then held."""

    revision: int | None = None
    stale: bool = True
    reason: str | None = None
    fingerprint: str = "none"
    result_id: str | None = None
    version: str | None = None
    data_sha256: str | None = None
    provenance: str | None = None


def _define(name: str) -> sql.Table:
    return define_table(
        name,
        sql.Column("dataset", sql.String(64), primary_key=True),
        sql.Column("analysis", sql.String(64), primary_key=True),
        sql.Column("revision", sql.BigInteger),
        sql.Column("stale", sql.Boolean, nullable=False),
        sql.Column("reason", sql.UnicodeText),
        sql.Column("updated", sql.DateTime(timezone=True), nullable=False),
        sql.Column("fingerprint", sql.String(64), nullable=False),
        sql.Column("checked", sql.DateTime(timezone=True)),
        sql.Column("result_id", sql.String(64)),
        sql.Column("version", sql.String(64)),
        sql.Column("data_sha256", sql.String(64)),
        sql.Column("provenance", sql.UnicodeText().with_variant(mysql.LONGTEXT(), *MYSQL)),
    )


class StatusTable:
    """Making one finds or creates the table, brings its columns up to date, and gives each analysis its row."""

    def __init__(self, engine: sql.Engine, config: Config) -> None:
        self._engine = engine
        self._dataset = config.dataset
        self._analyses = [analysis.name for analysis in config.analyses]
        first_result = next(iter(config.analyses[0].write.values()))
        places = list(dict.fromkeys([DEFAULT_STATUS_TABLE, beside(first_result, DEFAULT_STATUS_TABLE)]))
        places = [config.status_table] if config.status_table else places
        self._table = self._create([place for place in places if self._has_our_rows(place)] or places)
        self.name = self._table.fullname
        present = self._present()
        add_columns(engine, [column for column in self._table.columns if column.name not in present])
        self._columns = self._present()
        for analysis in self._analyses:
            self.read(analysis)

    def read(self, analysis: str) -> Status:
        names = [field.name for field in fields(Status) if field.name in self._columns]
        select = sql.select(*(self._table.c[name] for name in names)).where(self._rows_of(analysis))
        with self._engine.connect() as connection:
            if row := connection.execute(select).mappings().first():
                return Status(**row)
        first = Status(reason="The first estimates are being made.")
        values = self._values({**asdict(first), "updated": datetime.now(UTC)})
        with suppress(sql.exc.IntegrityError), self._engine.begin() as connection:  # another bridge was quicker
            connection.execute(self._table.insert().values(dataset=self._dataset, analysis=analysis, **values))
        return first

    def others_have_results(self, analysis: str) -> bool:
        others = sql.and_(~self._rows_of(analysis), self._table.c.revision.is_not(None))
        with self._engine.connect() as connection:
            return connection.execute(sql.select(self._table.c.analysis).where(others)).first() is not None

    def mark_stale(self, reason: str, analysis: str | None = None) -> None:
        """One analysis, or all of this bridge's. It waits for a write that is under way, and so has the last word."""
        rows = self._rows_of(analysis) if analysis else self._rows_of(*self._analyses)
        values = {"stale": True, "reason": reason, "updated": datetime.now(UTC)}
        try:
            self._update(rows, values)
        except (sql.exc.DBAPIError, UnicodeError):  # the table's character set may lack some letter of the reason
            self._update(rows, {**values, "reason": reason.encode("ascii", "backslashreplace").decode()})

    def note_check(self, checked: datetime) -> None:
        if "checked" in self._columns:
            self._update(self._rows_of(*self._analyses), {"checked": checked})

    def lock(self, connection: sql.Connection, analysis: str, seen: Status) -> bool:
        """Hold the row until the transaction ends. False if another bridge has written a result since it was `seen`.

        So two that overlap, as cron jobs may, neither double the rows nor put an older result over a newer.
        """
        unchanged = self._table.c.fingerprint == seen.fingerprint
        update = self._table.update().where(self._rows_of(analysis), unchanged).values(fingerprint=seen.fingerprint)
        return bool(connection.execute(update).rowcount)

    def write(self, connection: sql.Connection, analysis: str, status: Status, checked: datetime) -> None:
        values = self._values({**asdict(status), "updated": datetime.now(UTC), "checked": checked})
        connection.execute(self._table.update().where(self._rows_of(analysis)).values(values))

    def as_stored(self, status: Status) -> Status:
        """What `read` would give after this was written."""
        return Status(**self._values(asdict(status)))

    def _update(self, rows: sql.ColumnElement[bool], values: dict[str, Any]) -> None:
        with self._engine.begin() as connection:
            connection.execute(self._table.update().where(rows).values(self._values(values)))

    def _values(self, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("reason"):
            values = {**values, "reason": values["reason"][:_LONGEST_REASON].replace("\0", " ")}
        return {name: value for name, value in values.items() if name in self._columns}

    def _rows_of(self, *analyses: str) -> sql.ColumnElement[bool]:
        return sql.and_(self._table.c.dataset == self._dataset, self._table.c.analysis.in_(analyses))

    def _present(self) -> set[str]:
        with self._engine.connect() as connection:
            return {name.casefold() for name in column_types(connection, self.name)}

    def _has_our_rows(self, name: str) -> bool:
        table = _define(name)
        with self._engine.connect() as connection, suppress(sql.exc.ProgrammingError, sql.exc.OperationalError):
            return bool(connection.execute(sql.select(table.c.dataset).where(table.c.dataset == self._dataset)).first())
        return False

    def _create(self, places: list[str]) -> sql.Table:
        """At the first place that the database allows."""
        table = _define(places[0])
        try:
            with self._engine.begin() as connection:
                table.create(connection, checkfirst=True)
                connection.execute(sql.select(table.c.dataset).where(sql.false()))
        except (sql.exc.ProgrammingError, sql.exc.OperationalError):
            if len(places) == 1:
                raise
            return self._create(places[1:])
        return table
