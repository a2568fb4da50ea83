"""An analysis and its tables, as one compressed value in the store.

Files are kept byte for byte, so a worker reads exactly what was validated, and `fishcount run` would read the same.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from estimation.problems import Fault, InvalidInput
from estimation.tables import Upload
from worker.patchable_table import PatchableTable
from worker.store.connection import FORMAT

_MANIFEST = "bundle.json"


@dataclass(frozen=True)
class TableSource:
    """One source of a table: a file, rows as JSON objects, or a `PatchableTable`."""

    kind: Literal["file", "rows", "columns"]
    content: bytes = field(repr=False)
    filename: str | None = None

    @classmethod
    def of_rows(cls, rows: Sequence[Any]) -> "TableSource":
        return cls("rows", json.dumps(rows, separators=(",", ":")).encode())

    @classmethod
    def of_patchable(cls, table: PatchableTable) -> "TableSource":
        return cls("columns", table.to_bytes())

    @classmethod
    def of_stored(cls, name: str, content: bytes, kind: Any, filename: str | None) -> "TableSource":
        if kind == "keyed":  # format 1 held a patchable table row by row
            return cls.of_patchable(PatchableTable.of(name, **json.loads(content)))
        return cls(kind, content, filename)

    def patchable(self) -> PatchableTable:
        return PatchableTable.from_bytes(self.content)

    def opened(self) -> Any:
        """Never text, which `estimation` would take for a path."""
        if self.kind == "file":
            return Upload(self.filename or "", self.content)
        return self.patchable().frame() if self.kind == "columns" else list(json.loads(self.content))


@dataclass(frozen=True)
class Bundle:
    """A dataset is a bundle with no analysis."""

    tables: Mapping[str, Sequence[TableSource]]
    analysis: Mapping[str, Any] = field(default_factory=dict)

    def with_analysis(self, analysis: Mapping[str, Any]) -> "Bundle":
        return replace(self, analysis=analysis)

    def dataset_for(self, analysis: Any) -> "Bundle":
        """A dataset as an analysis takes it: with strata only if it scales up, and exact keys if it has them."""
        if not isinstance(analysis, Mapping):  # which `estimation` will refuse
            return self.with_analysis(analysis)
        scales_up = analysis.get("scale_up") is not None
        tables = {name: sources for name, sources in self.tables.items() if name != "strata" or scales_up}
        catch = self.patchable("catch")
        return Bundle(tables, {"exact_keys": True, **analysis} if catch and catch.exact else analysis)

    def sources(self) -> dict[str, list[Any]]:
        return {name: [source.opened() for source in sources] for name, sources in self.tables.items()}

    def patchable(self, name: str) -> PatchableTable | None:
        sources = self.tables.get(name)
        return sources[0].patchable() if sources and sources[0].kind == "columns" else None

    def digest(self) -> str:
        tables = {
            name: [[source.kind, source.filename, hashlib.sha256(source.content).hexdigest()] for source in sources]
            for name, sources in self.tables.items()
        }
        return hashlib.sha256(json.dumps([tables, self.analysis], sort_keys=True).encode()).hexdigest()

    def naming_keys(self, refusal: InvalidInput) -> InvalidInput:
        """Say which row a fault is in by its key, since a patched table's row numbers mean little to its owner."""
        tables = {name: self.patchable(name) for name in {fault.table for fault in refusal.faults} if name}

        def named(fault: Fault) -> Fault:
            table = tables.get(fault.table or "")
            if not (table and fault.row and fault.row <= len(table.cells)):
                return fault
            return replace(fault, message=f"{fault.message} The row has {table.describe_key(fault.row)}.")

        return InvalidInput(map(named, refusal.faults), refusal.total)

    def pack(self) -> bytes:
        listed = {
            name: [{"kind": source.kind, "filename": source.filename} for source in sources]
            for name, sources in self.tables.items()
        }
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "analysis": self.analysis, "tables": listed}))
            for name, sources in self.tables.items():
                for place, source in enumerate(sources):
                    archive.writestr(f"{name}/{place}", source.content)
        return packed.getvalue()

    @classmethod
    def unpack(cls, packed: bytes) -> "Bundle":
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            tables = {
                name: [
                    TableSource.of_stored(name, archive.read(f"{name}/{place}"), **source)
                    for place, source in enumerate(sources)
                ]
                for name, sources in manifest["tables"].items()
            }
        return cls(tables, manifest["analysis"])
