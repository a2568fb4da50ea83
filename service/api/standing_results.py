"""Which of a standing analysis's results a request asks for, and whether that result is stale."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import msgspec
from flask import request

from estimation import codes
from estimation.problems import Notice
from service.api import bodies
from service.api.access import store, tenant
from service.api.problems import Problem
from service.api.requests import ResultQuerySchema
from service.api.responses import FreshnessSchema
from worker.packed_results import as_raw, decompress, unparsed_fields
from worker.store import Refused
from worker.store.history import KeptResult
from worker.store.standing import StandingState

STALE_RESULT = codes.warning("stale_result", "A standing analysis's result is behind its dataset or its analysis.")

_SUPERSEDED = "A later result has taken its place."


@dataclass(frozen=True)
class ChosenResult:
    result_id: str
    revision: int
    stale_reason: str | None

    @property
    def stale(self) -> bool:
        return self.stale_reason is not None

    @property
    def tag(self) -> str:
        return hashlib.sha256(f"{self.result_id} {self.stale_reason}".encode()).hexdigest()[:32]

    def document(self) -> dict[str, Any]:
        return json.loads(self.as_json())

    def as_json(self, tables: Collection[str] | None = None) -> bytes:
        """The document, with all its tables or only these. Their rows are not parsed, which could take seconds.

        A stale result says so among its warnings too, which is where a report or a workbook shows it.
        """
        fields = unparsed_fields(decompress(store().history.packed(self.result_id)))
        if self.stale:
            message = f"These estimates are from revision {self.revision}, and are out of date. {self.stale_reason}"
            warnings = json.loads(bytes(fields["warnings"]))
            fields["warnings"] = as_raw([Notice(STALE_RESULT, message).to_dict(), *warnings])
        document = {**FreshnessSchema().dump(self), **fields}
        if tables is not None:
            for field in ("tables", "columns"):
                document[field] = {name: raw for name, raw in unparsed_fields(fields[field]).items() if name in tables}
        return msgspec.json.encode(document)


def result_asked_for() -> int | str | None:
    """The revision or the id in the query. Other parameters are let pass, unless they look like a slip for these."""
    schema = ResultQuerySchema()
    for given in request.args.keys() - schema.fields.keys():
        for meant in get_close_matches(given.lower(), schema.fields, n=1, cutoff=0.8):
            raise bodies.request_fault(given, f"Unknown parameter. Did you mean {meant!r}?")
    asked = bodies.query(schema, ignore_others=True)
    if len(asked) > 1:
        raise bodies.request_fault("result_id", "Give `revision` or `result_id`, not both.")
    return asked.get("revision", asked.get("result_id"))


def choose_result(dataset: str, name: str, which: int | str | None) -> ChosenResult:
    """By default, the newest."""
    kept = None if which is None else find_result(dataset, name, which)
    standing = store().standing.get(tenant(), dataset, name)
    if kept and kept.result_id != standing.result_id:
        return ChosenResult(kept.result_id, kept.revision, _SUPERSEDED)
    if standing.result_id is None or standing.revision is None:
        raise _no_result_yet(standing)
    return ChosenResult(standing.result_id, standing.revision, standing.stale_reason)


def find_result(dataset: str, name: str, which: int | str | None) -> KeptResult:
    """The result with this id, the last result of this revision, or the newest result."""
    if which is None:
        which = choose_result(dataset, name, None).result_id
    try:
        return store().history.find(tenant(), dataset, name, which)
    except Refused as refused:
        if isinstance(which, str):
            raise
        standing = store().standing.get(tenant(), dataset, name)
        details = {
            "not_found": f"There is no revision {which}. The dataset is at revision {standing.dataset_revision}.",
            "no_result": f"Revision {which} has no result. {standing.stale_reason or 'No run has succeeded yet.'}",
            "result_gone": (
                f"No result of revision {which} is kept. It has expired or been deleted, or that revision was never "
                "estimated. The history lists the results that are kept."
            ),
        }
        raise Problem(refused.code, details.get(refused.code)) from None


def _no_result_yet(standing: StandingState) -> Problem:
    cause = f"Its last run failed: {standing.error['message']}" if standing.error else "Its first run has not ended."
    return Problem("no_result", f"The analysis has no result yet. {cause}")
