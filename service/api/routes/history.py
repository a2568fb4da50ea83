"""The results that a standing analysis has had: listing, pinning and comparing them."""

from typing import Any

from flask_smorest import Blueprint

from service.api import bodies
from service.api.access import store, tenant
from service.api.openapi_shorthand import problems, query_parameters
from service.api.requests import ComparisonQuerySchema, HistoryQuerySchema
from service.api.responses import ComparisonSchema, HistorySchema, KeptResultSchema, KeptResultWithAnalysisSchema
from service.api.standing_results import find_result
from service.comparison import changed_fields, compare_estimates
from worker.store.connection import unpack
from worker.store.history import KeptResult

blueprint = Blueprint(
    "History",
    __name__,
    url_prefix="/v1/datasets/<dataset>/analyses/<name>",
    description="A standing analysis's earlier results, and what each was made from.",
)

_LONGEST_REVISION = 15  # digits; a result's id has 32


def _find(dataset: str, name: str, result: str) -> KeptResult:
    is_revision = result.isdecimal() and len(result) <= _LONGEST_REVISION
    return find_result(dataset, name, int(result) if is_revision else result)


@blueprint.get("/history")
@blueprint.doc(parameters=query_parameters(HistoryQuerySchema), responses=problems(410, 422))
@blueprint.response(200, HistorySchema)
def list_results(dataset: str, name: str) -> dict[str, Any]:
    """List the results that are kept"""
    page = bodies.query(HistoryQuerySchema())
    limit = page["limit"]
    results = store().history.page(tenant(), dataset, name, limit + 1, page.get("before"))
    following = None
    if len(results) > limit:
        following = f"/v1/datasets/{dataset}/analyses/{name}/history?limit={limit}&before={results[-2].result_id}"
    return {"results": results[:limit], "links": {"next": following}}


@blueprint.get("/history/<result>")
@blueprint.doc(responses=problems(409, 410))
@blueprint.response(200, KeptResultWithAnalysisSchema)
def get_kept_result(dataset: str, name: str, result: str) -> dict[str, Any]:
    """Which data, analysis and software gave a result"""
    kept = _find(dataset, name, result)
    return {**vars(kept), "analysis": store().history.analysis(kept.result_id)}


@blueprint.delete("/history/<result>")
@blueprint.doc(responses=problems(409, 410))
@blueprint.response(204)
def delete_kept_result(dataset: str, name: str, result: str) -> None:
    """Delete an earlier result that is not pinned"""
    store().history.delete(tenant(), _find(dataset, name, result))


@blueprint.put("/history/<result>/pin")
@blueprint.doc(responses=problems(409, 410))
@blueprint.response(200, KeptResultSchema)
def pin_result(dataset: str, name: str, result: str) -> KeptResult:
    """Keep a result, and the data behind it, for good"""
    kept = _find(dataset, name, result)
    store().history.pin(tenant(), kept)
    return find_result(dataset, name, kept.result_id)


@blueprint.delete("/history/<result>/pin")
@blueprint.doc(responses=problems(409, 410))
@blueprint.response(204)
def unpin_result(dataset: str, name: str, result: str) -> None:
    """Let a result expire again

    If its time is already up, it goes at once.
    """
    store().history.unpin(tenant(), _find(dataset, name, result))


@blueprint.get("/comparison")
@blueprint.doc(parameters=query_parameters(ComparisonQuerySchema), responses=problems(409, 410, 422))
@blueprint.response(200, ComparisonSchema)
def compare_results(dataset: str, name: str) -> dict[str, Any]:
    """Compare two results

    Tells which estimates moved, by how much, and whether the data, the analysis or the software changed.
    """
    asked = bodies.query(ComparisonQuerySchema())
    history = store().history
    before = _find(dataset, name, asked["before"])
    after = _find(dataset, name, asked["after"]) if "after" in asked else find_result(dataset, name, None)
    documents = [unpack(history.packed(kept.result_id)) for kept in (before, after)]
    analyses: list[Any] = [history.analysis(kept.result_id) for kept in (before, after)]
    if None in analyses:
        analyses = [document["provenance"]["analysis"] for document in documents]
    # The cells that are read may differ only because the analysis names other columns.
    same_dataset = before.dataset_digest is not None and before.dataset_digest == after.dataset_digest
    return {
        "before": before,
        "after": after,
        "data_changed": not same_dataset and before.data_sha256 != after.data_sha256,
        "analysis_changed": before.analysis_sha256 != after.analysis_sha256,
        "software_changed": before.version != after.version,
        "analysis_fields": changed_fields(*analyses),
        "tables": compare_estimates(*documents),
    }
