"""Makes a dataset's next revision from a PUT or a PATCH."""

import json
import random
import time
from collections.abc import Mapping, Sequence
from typing import Any

from estimation.tables import WORKBOOK, read_rows, workbook_tables
from service.api.access import store, tenant
from service.api.bodies import Tables, request_fault
from service.api.problems import Problem
from worker.bundles import Bundle, TableSource
from worker.patchable_table import PatchableTable
from worker.store import Refused
from worker.store.datasets import Dataset

_PATCH_SECONDS = 20


def replace_dataset(
    name: str, tables: Tables, keys: Mapping[str, Sequence[str]], expected: Sequence[str] | None
) -> tuple[Dataset, bool]:
    """Tables with keys are read now, so that they can be patched. The others are kept as they came."""
    if not tables:
        raise request_fault("tables", "A dataset needs at least one table.")
    summaries = {table: _summary(sources) for table, sources in tables.items()}
    sheets = workbook_tables(Bundle(tables).sources()[WORKBOOK]) if keys and WORKBOOK in tables else {}
    for table, columns in keys.items():
        source = [each.opened() for each in tables.get(table, ())] or sheets.get(table)
        if not source:
            raise request_fault(f"keys.{table}", "No such table was given.")
        frame = read_rows(table, source)
        patchable = PatchableTable.of(table, columns, list(frame.columns), frame.to_numpy().tolist())
        tables[table] = [TableSource.of_patchable(patchable)]
        summaries[table] = _patchable_summary(patchable, [notice.to_dict() for notice in frame.attrs["notices"]])
    if sheets.keys() & keys.keys():  # the workbook now stands only for its other sheets
        workbook = tables.pop(WORKBOOK)
        summary = summaries.pop(WORKBOOK)
        for table in sheets.keys() - tables.keys():
            tables[table] = workbook
            summaries[table] = summary
    return _save(name, Bundle(tables), summaries, expected)


def patch_dataset(name: str, patches: Mapping[str, Mapping[str, Any]], expected: Sequence[str] | None) -> Dataset:
    """If another change gets in first, the patch is applied again on top of it, so that neither is lost."""
    deadline = time.monotonic() + _PATCH_SECONDS
    while time.monotonic() < deadline:
        revision, content = store().datasets.content(tenant(), name)
        if expected is not None and not {"*", str(revision)} & set(expected):
            raise Refused("revision_mismatch")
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
            return _save(name, Bundle(tables), summaries, [str(revision)])[0]
        except Refused as refused:
            if refused.code != "revision_mismatch":
                raise
        time.sleep(random.uniform(0, 0.05))
    raise Problem("contention")


def _save(name: str, bundle: Bundle, summaries: dict[str, Any], expected: Sequence[str] | None) -> tuple[Dataset, bool]:
    return store().datasets.put(tenant(), name, bundle.pack(), bundle.digest(), summaries, expected)


def _summary(sources: Sequence[TableSource]) -> dict[str, Any]:
    files = [each.filename for each in sources if each.kind == "file"]
    return {
        "keys": None,
        "rows": None if files else len(json.loads(sources[0].content)),
        "files": files,
        "warnings": [],
    }


def _patchable_summary(table: PatchableTable, warnings: list[dict[str, Any]]) -> dict[str, Any]:
    return {"keys": table.keys, "rows": len(table.rows), "files": [], "warnings": warnings}
