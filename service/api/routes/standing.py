"""Analyses that are run again on each revision of their dataset."""

from typing import Any

from flask import Response, request
from flask_smorest import Blueprint

from estimation.pipeline import check_analysis
from service.api import bodies
from service.api.access import store, tenant
from service.api.downloads import add_downloads
from service.api.openapi_shorthand import (
    EXAMPLE_ANALYSIS,
    IF_NONE_MATCH,
    header,
    json_request,
    problems,
    query_parameters,
    request_header,
)
from service.api.problems import NotModified, looking_for
from service.api.requests import ResultQuerySchema, StandingRequestSchema
from service.api.responses import StandingAnalysisSchema
from service.api.standing_results import ChosenResult, choose_result, result_asked_for
from service.api.submissions import with_fit
from worker.packed_results import compress
from worker.store.standing import StandingState

blueprint = Blueprint(
    "Standing analyses",
    __name__,
    url_prefix="/v1/datasets/<dataset>/analyses",
    description="Analyses that run again whenever their dataset changes, and keep their results.",
)

_HEADERS = {
    "ETag": header("Changes with the result, and with whether it is stale."),
    "Fishcount-Revision": header("The dataset's revision that the result was made from."),
    "Fishcount-Stale": header("`true` if the result is behind the dataset or the analysis; otherwise `false`."),
    "Fishcount-Result-Id": header("The result's id."),
}
_RESULT_ROUTE: dict[str, Any] = {
    "parameters": [
        *query_parameters(ResultQuerySchema),
        request_header("If-None-Match", "The ETag of the copy that you hold."),
    ],
    "responses": {"304": {"description": "The copy that you hold is still right."}, **problems(409, 410, 422)},
}
_ONLY_TABLES = {
    "in": "query",
    "name": "tables",
    "description": "The tables to send, separated by commas. By default, all that the result has.",
    "schema": {"type": "string"},
}


def _result_unless_held(dataset: str, name: str) -> tuple[ChosenResult, dict[str, str]]:
    chosen = choose_result(dataset, name, result_asked_for())
    headers = {
        "ETag": f'"{chosen.tag}"',
        "Fishcount-Revision": str(chosen.revision),
        "Fishcount-Stale": str(chosen.stale).lower(),
        "Fishcount-Result-Id": chosen.result_id,
    }
    if request.if_none_match.contains_weak(chosen.tag):
        raise NotModified(headers)
    return chosen, headers


def _document(dataset: str, name: str) -> tuple[dict[str, Any], dict[str, str]]:
    chosen, headers = _result_unless_held(dataset, name)
    return chosen.document(), headers


@blueprint.put("/<name>")
@blueprint.doc(
    requestBody=json_request(StandingRequestSchema, {"analysis": EXAMPLE_ANALYSIS}),
    parameters=[IF_NONE_MATCH],
    responses=problems(409, 412),
)
@blueprint.response(200, StandingAnalysisSchema)
@blueprint.alt_response(201, schema=StandingAnalysisSchema, success=True)
def put_standing_analysis(dataset: str, name: str) -> tuple[StandingState, int]:
    """Make or replace a standing analysis

    The document is checked now, and the data on each run. The same analysis again runs nothing, unless its last run
    failed.
    """
    analysis = with_fit(bodies.json_body(StandingRequestSchema())["analysis"])
    check_analysis(analysis)
    with looking_for(f"dataset named {dataset!r}"):
        is_new = store().standing.put(tenant(), dataset, name, analysis, request.if_none_match.star_tag)
    return store().standing.get(tenant(), dataset, name), 201 if is_new else 200


@blueprint.get("/<name>")
@blueprint.response(200, StandingAnalysisSchema)
def get_standing_analysis(dataset: str, name: str) -> StandingState:
    """Poll a standing analysis"""
    return store().standing.get(tenant(), dataset, name)


@blueprint.delete("/<name>")
@blueprint.doc(responses=problems(409))
@blueprint.response(204)
def delete_standing_analysis(dataset: str, name: str) -> None:
    """Delete a standing analysis and its results

    It is refused while one of them is pinned.
    """
    store().standing.delete(tenant(), dataset, name)


@blueprint.get("/<name>/result")
@blueprint.doc(parameters=[*_RESULT_ROUTE["parameters"], _ONLY_TABLES], responses=_RESULT_ROUTE["responses"])
@blueprint.response(200, "StandingResult", headers=_HEADERS)
def get_standing_result(dataset: str, name: str) -> Response:
    """The newest result, or an earlier one

    The newest never goes back to an older revision, and never expires. When a later run fails it stays, marked stale.
    """
    chosen, headers = _result_unless_held(dataset, name)
    tables = request.args["tables"].split(",") if "tables" in request.args else None
    content = chosen.as_json(tables)
    headers["Vary"] = "Accept-Encoding"
    if request.accept_encodings["gzip"]:
        content = compress(content)
        headers["Content-Encoding"] = "gzip"
    return Response(content, mimetype="application/json", headers=headers)


add_downloads(blueprint, "/<name>", "standing", _document, _HEADERS, _RESULT_ROUTE)
