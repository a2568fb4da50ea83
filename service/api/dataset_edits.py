"""Makes a dataset's next revision from a PUT or a PATCH."""

import csv
import io
import json
import random
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from estimation.problems import InvalidInput
from estimation.tables import WORKBOOK, Upload, limits, read_rows, workbook_tables
from service.api.access import store, tenant
from service.api.bodies import Tables, request_fault
from service.api.problems import Problem
from worker.bundles import Bundle, TableSource
from worker.patchable_table import PatchableTable
from worker.store import Refused
from worker.store.datasets import Condition, Dataset

_PATCH_SECONDS = 20


def replace_dataset(
    name: str, tables: Tables, keys: Mapping[str, Sequence[str]], exact: bool, condition: Condition
) -> tuple[Dataset, bool]:
    """Tables with keys are read now, so that they can be patched. The others are kept as they came."""
    if not tables:
        raise request_fault("tables", "A dataset needs at least one table.")
    for table in tables.keys() - keys.keys() if exact else ():
        raise request_fault(f"keys.{table}", "Each table of an `exact` dataset needs its key columns.")
    summaries = {table: _summary(sources) for table, sources in tables.items()}
    sheets = workbook_tables(Bundle(tables).sources()[WORKBOOK]) if keys and WORKBOOK in tables else {}
    for table, columns in keys.items():
        source: Any = [each.opened() for each in tables.get(table, ())] or sheets.get(table)
        if not source:
            raise request_fault(f"keys.{table}", "No such table was given.")
        if exact:
            patchable = _exact_table(table, columns, source)
            warnings = []
        else:
            frame = read_rows(table, source)
            patchable = PatchableTable.of(table, columns, list(frame.columns), frame.to_numpy().tolist())
            warnings = [notice.to_dict() for notice in frame.attrs["notices"]]
        tables[table] = [TableSource.of_patchable(patchable)]
        summaries[table] = _patchable_summary(patchable, warnings)
    if sheets.keys() & keys.keys():  # the workbook now stands only for its other sheets
        workbook = tables.pop(WORKBOOK)
        summary = summaries.pop(WORKBOOK)
        for table in sheets.keys() - tables.keys():
            tables[table] = workbook
            summaries[table] = summary
    return _save(name, Bundle(tables), summaries, condition)


def _exact_table(name: str, keys: Sequence[str], sources: Sequence[Any]) -> PatchableTable:
    """Nothing is guessed: not the encoding, the separator, the header, or whether a row is a total."""
    source, *others = sources
    if others:
        raise request_fault(name, "A table of an `exact` dataset is given as one file.")
    if not isinstance(source, Upload):
        columns = list(dict.fromkeys(title for row in source for title in row))
        limits.check_shape(name, len(source), len(columns))
        return PatchableTable.of(name, keys, columns, (list(map(row.get, columns)) for row in source), exact=True)
    lines = csv.reader(io.TextIOWrapper(io.BytesIO(source.content), "utf-8-sig", newline=""), strict=True)
    try:
        columns = next(lines, [])
        limits.check_shape(name, source.content.count(b"\n") - 1, len(columns))
        return PatchableTable.of(name, keys, columns, lines, exact=True)
    except InvalidInput:
        raise
    except (csv.Error, ValueError):
        message = "A file of an `exact` dataset must be UTF-8 CSV, with as many cells in each row as in its first."
        raise request_fault(name, message) from None


def patch_dataset(name: str, patches: Mapping[str, Mapping[str, Any]], condition: Condition) -> Dataset:
    """If another change gets in first, the patch is applied again on top of it, so that neither is lost."""
    deadline = time.monotonic() + _PATCH_SECONDS
    while time.monotonic() < deadline:
        revision, content = store().datasets.content(tenant(), name)
        condition.check(revision)
        bundle = Bundle.unpack(content)
        summaries = store().datasets.get(tenant(), name).tables
        tables = dict(bundle.tables)
        for table, patch in patches.items():
            if not (patchable := bundle.patchable(table)):
                raise request_fault(f"tables.{table}", "Only a table that was PUT with `keys` can be patched.")
            patchable = patchable.patched(table, patch.get("upsert", ()), patch.get("delete", ()))
            tables[table] = [TableSource.of_patchable(patchable)]
            summaries[table] = _patchable_summary(patchable, summaries.get(table, {}).get("warnings", []))
        try:
            return _save(name, Bundle(tables), summaries, Condition([str(revision)]))[0]
        except Refused as refused:
            if refused.code != "revision_mismatch":
                raise
        time.sleep(random.uniform(0, 0.05))
    raise Problem("contention")


def _save(name: str, bundle: Bundle, summaries: dict[str, Any], condition: Condition) -> tuple[Dataset, bool]:
    digest = bundle.digest()
    with suppress(Refused):
        stored = store().datasets.get(tenant(), name)
        if stored.format == 1:  # whose digest of the same cells is another
            _, content = store().datasets.content(tenant(), name, stored.revision)
            digest = stored.digest if Bundle.unpack(content).digest() == digest else digest
    return store().datasets.put(tenant(), name, bundle.pack(), digest, summaries, condition)


def _summary(sources: Sequence[TableSource]) -> dict[str, Any]:
    files = [each.filename for each in sources if each.kind == "file"]
    return {
        "keys": None,
        "rows": None if files else len(json.loads(sources[0].content)),
        "files": files,
        "warnings": [],
    }


def _patchable_summary(table: PatchableTable, warnings: list[dict[str, Any]]) -> dict[str, Any]:
    return {"keys": table.keys, "rows": len(table.cells), "files": [], "warnings": warnings}
