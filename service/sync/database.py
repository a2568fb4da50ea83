"""The link to the agency's database, and its tables' shapes. SQLAlchemy quotes every name, and binds every value."""

import logging
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import psycopg
import sqlalchemy as sql
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.schema import CreateColumn, ExecutableDDLElement

from worker.settings import SetupError

DATABASE_ERRORS = (sql.exc.SQLAlchemyError, psycopg.Error, UnicodeError)
MYSQL = ("mysql", "mariadb")

_TABLE_OPTIONS: dict[str, Any] = {
    f"{dialect}_{option}": value
    for dialect in MYSQL
    for option, value in (("engine", "InnoDB"), ("charset", "utf8mb4"))
}
# Without it, MariaDB may cut a value down to fit its column, and say nothing.
_STRICT = "SET SESSION sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'STRICT_ALL_TABLES')"
_REMEDIES = {
    "permission denied for schema": (
        "The bridge's user needs USAGE on each schema that it reads, and USAGE and CREATE on that of the results and "
        "of `database.status_table`. Since PostgreSQL 15, `public` gives nobody CREATE."
    ),
    "does not have a replica identity": "Drop the table, which the bridge then makes again with a primary key.",
    "invalid byte sequence for encoding": (
        "The database does not say how its text is encoded, and it is not UTF-8. Name the encoding in the database's "
        "address, as in ?client_encoding=win1252."
    ),
}

log = logging.getLogger(__name__)


def open_engine(url: sql.URL) -> sql.Engine:
    if url.drivername in MYSQL and not find_spec("MySQLdb"):
        url = url.set(drivername=f"{url.drivername}+pymysql")
    if url.drivername == "postgresql+psycopg" and "client_encoding" not in url.query:
        url = url.update_query_dict({"client_encoding": "utf8"})  # or a SQL_ASCII database would give bytes
    try:
        engine = sql.create_engine(url, pool_pre_ping=True, hide_parameters=True)
    except (ImportError, sql.exc.NoSuchModuleError) as error:
        raise SetupError(f"The driver for {url.drivername} is not installed: {error}.") from None
    if engine.name == "sqlite":  # whose driver would otherwise begin no transaction for a query or a CREATE TABLE
        sql.event.listen(engine, "connect", lambda connection, _: setattr(connection, "isolation_level", None))
        sql.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    if engine.name in MYSQL:
        sql.event.listen(engine, "connect", lambda connection, _: connection.cursor().execute(_STRICT))
    return engine


def explain(error: Exception) -> str:
    """A database's error in its own words, with the remedy if it is a known one."""
    cause = str(error.orig if isinstance(error, sql.exc.DBAPIError) else error).strip()
    remedies = [remedy for words, remedy in _REMEDIES.items() if words in cause]
    return "\n".join([f"The database could not be used: {cause}", *remedies])


def split_name(name: str) -> tuple[str | None, str]:
    """A table's schema, if it names one, and the table."""
    schema, _, table = name.rpartition(".")
    return schema or None, table


def beside(name: str, table: str) -> str:
    """The name of a table in the same schema as another."""
    schema, _ = split_name(name)
    return f"{schema}.{table}" if schema else table


def define_table(name: str, *columns: sql.Column[Any]) -> sql.Table:
    schema, table = split_name(name)
    return sql.Table(table, sql.MetaData(), *columns, schema=schema, **_TABLE_OPTIONS)


def column_types(connection: sql.Connection, name: str) -> dict[str, sql.types.TypeEngine[Any]]:
    """The columns that a table has now; none if there is no such table."""
    schema, table = split_name(name)
    inspector = sql.inspect(connection)
    if not inspector.has_table(table, schema):
        return {}
    return {column["name"]: column["type"] for column in inspector.get_columns(table, schema)}


class AddColumn(ExecutableDDLElement):
    def __init__(self, column: sql.Column[Any]) -> None:
        self.column = column


@compiles(AddColumn)
def _compile_add_column(statement: AddColumn, compiler: Any, **_: Any) -> str:
    table = compiler.preparer.format_table(statement.column.table)
    return f"ALTER TABLE {table} ADD {compiler.process(CreateColumn(statement.column))}"


def add_columns(engine: sql.Engine, columns: Sequence[sql.Column[Any]]) -> None:
    """Only a table's owner may alter it. The bridge does without the columns that it is not allowed to add."""
    for column in columns:
        try:
            with engine.begin() as connection:
                connection.execute(AddColumn(column))
        except sql.exc.DBAPIError as error:
            place = {"table": column.table.fullname, "column": column.name}
            log.warning("a column could not be added", extra={**place, "reason": explain(error)})
