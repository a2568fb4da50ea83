"""Which analysis writes each result table. It is noted beside the table, where any other configuration will look."""

import logging

import sqlalchemy as sql

from service.sync.database import beside, define_table, explain, split_name
from worker.settings import SetupError

OWNERS_TABLE = "fishcount_tables"

log = logging.getLogger(__name__)


def _owners_beside(table: str) -> sql.Table:
    return define_table(
        beside(table, OWNERS_TABLE),
        sql.Column("table_name", sql.Unicode(128), primary_key=True),
        sql.Column("dataset", sql.String(64), nullable=False),
        sql.Column("analysis", sql.String(64), nullable=False),
    )


def _name(engine: sql.Engine, table: str) -> str:
    _, name = split_name(table)
    return name if engine.name == "postgresql" else name.casefold()


def is_claimed(engine: sql.Engine, table: str, dataset: str, analysis: str) -> bool:
    """Whether the table is noted as this analysis's. Raises `SetupError` if it is another's."""
    owners = _owners_beside(table)
    select = sql.select(owners.c.dataset, owners.c.analysis).where(owners.c.table_name == _name(engine, table))
    with engine.connect() as connection:
        exists = sql.inspect(connection).has_table(owners.name, owners.schema)
        owner = connection.execute(select).first() if exists else None
    if owner and tuple(owner) != (dataset, analysis):
        raise SetupError(
            f"The table {table!r} holds the results of the analysis {owner.analysis!r} of the dataset "
            f"{owner.dataset!r}. Write to another name. Or, if that analysis no longer writes there, delete the "
            f"table's row from {owners.fullname}, and the analysis's row from the status table."
        )
    return owner is not None


def claim(engine: sql.Engine, table: str, dataset: str, analysis: str) -> None:
    """Of two that claim a table at once, one fails on the primary key."""
    owners = _owners_beside(table)
    try:
        with engine.begin() as connection:
            owners.create(connection, checkfirst=True)
    except sql.exc.DBAPIError as error:  # someone else made the result tables, and the bridge may make nothing
        log.warning("the table's owner could not be noted", extra={"table": table, "reason": explain(error)})
        return
    with engine.begin() as connection:
        connection.execute(owners.insert().values(table_name=_name(engine, table), dataset=dataset, analysis=analysis))
