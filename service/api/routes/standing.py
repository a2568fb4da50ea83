"""Analyses that are run again on each revision of their dataset."""

import hashlib
from typing import Any

from flask import Response, jsonify, request
from flask_smorest import Blueprint

from estimation import codes
from estimation.pipeline import check_analysis
from estimation.problems import Notice
from service.api import bodies
from service.api.access import store, tenant
from service.api.downloads import add_downloads
from service.api.openapi_shorthand import EXAMPLE_ANALYSIS, header, json_request, problems, request_header
from service.api.problems import Problem, looking_for
from service.api.requests import StandingRequestSchema
from service.api.responses import FreshnessSchema, StandingAnalysisSchema
from service.api.submissions import with_fit
from worker.store.connection import unpack
from worker.store.standing import StandingState

STALE_RESULT = codes.warning("stale_result", "A standing analysis's result is behind its dataset or its analysis.")

blueprint = Blueprint(
    "Standing analyses",
    __name__,
    url_prefix="/v1/datasets/<dataset>/analyses",
    description="Analyses that run again whenever their dataset changes, and keep their newest result.",
)

_HEADERS = {
    "ETag": header("Changes with the result, and with whether it is stale."),
    "Fishcount-Revision": header("The dataset's revision that the result was made from."),
    "Fishcount-Stale": header("`true` if the result is behind the dataset or the analysis; otherwise `false`."),
}


def _tag(standing: StandingState) -> str:
    return hashlib.sha256(f"{standing.result_id} {standing.stale_reason}".encode()).hexdigest()[:32]


def _headers(standing: StandingState) -> dict[str, str]:
    values = f'"{_tag(standing)}"', str(standing.revision), str(standing.stale).lower()
    return dict(zip(_HEADERS, values, strict=True))


def _newest(dataset: str, name: str) -> tuple[dict[str, Any], dict[str, str]]:
    """A stale result says so among its warnings too, which is where a report or a workbook shows it."""
    standing, packed = store().standing.result(tenant(), dataset, name)
    if not packed:
        cause = (
            f"Its last run failed: {standing.error['message']}" if standing.error else "Its first run has not ended."
        )
        raise Problem("no_result", f"The analysis has no result yet. {cause}")
    document = {**FreshnessSchema().dump(standing), **unpack(packed)}
    if standing.stale:
        message = f"These estimates are from revision {standing.revision}, and are out of date. {standing.stale_reason}"
        document["warnings"].insert(0, Notice(STALE_RESULT, message).to_dict())
    return document, _headers(standing)


@blueprint.put("/<name>")
@blueprint.doc(requestBody=json_request(StandingRequestSchema, {"analysis": EXAMPLE_ANALYSIS}), responses=problems(409))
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
        is_new = store().standing.put(tenant(), dataset, name, analysis)
    return store().standing.get(tenant(), dataset, name), 201 if is_new else 200


@blueprint.get("/<name>")
@blueprint.response(200, StandingAnalysisSchema)
def get_standing_analysis(dataset: str, name: str) -> StandingState:
    """Poll a standing analysis"""
    return store().standing.get(tenant(), dataset, name)


@blueprint.delete("/<name>")
@blueprint.response(204)
def delete_standing_analysis(dataset: str, name: str) -> None:
    """Delete a standing analysis and its result"""
    store().standing.delete(tenant(), dataset, name)


@blueprint.get("/<name>/result")
@blueprint.doc(
    parameters=[request_header("If-None-Match", "The ETag of the copy that you hold.")],
    responses={"304": {"description": "The copy that you hold is still right."}, **problems(409)},
)
@blueprint.response(200, "StandingResult", headers=_HEADERS)
def get_standing_result(dataset: str, name: str) -> Response:
    """The newest result

    It never goes back to an older revision, and never expires. When a later run fails it stays, marked stale.
    """
    standing = store().standing.get(tenant(), dataset, name)
    if standing.result_id and request.if_none_match.contains_weak(_tag(standing)):
        return Response(status=304, headers=_headers(standing))
    document, headers = _newest(dataset, name)
    response = jsonify(document)
    response.headers.update(headers)
    return response


add_downloads(blueprint, "/<name>", "standing", _newest, _HEADERS)
