"""Fits kept under a name."""

from typing import Any

from flask import request
from flask_smorest import Blueprint

from service.api import bodies
from service.api.access import store, tenant
from service.api.openapi_shorthand import IF_NONE_MATCH, json_request, problems
from service.api.problems import looking_for
from service.api.requests import FitRequestSchema
from service.api.responses import FitListSchema, FitSchema, StoredFitSchema
from service.api.submissions import packed_result
from worker.store.connection import unpack
from worker.store.fits import NamedFit

blueprint = Blueprint(
    "Fits", __name__, url_prefix="/v1/fits", description="A job's fit, kept with no expiry for `count_expansion`."
)


@blueprint.get("")
@blueprint.response(200, FitListSchema)
def list_fits() -> dict[str, Any]:
    """List fits"""
    return {"fits": store().fits.all(tenant())}


@blueprint.put("/<name>")
@blueprint.doc(
    requestBody=json_request(FitRequestSchema, {"job": "0" * 32}),
    parameters=[IF_NONE_MATCH],
    responses=problems(409, 412),
)
@blueprint.response(200, FitSchema)
@blueprint.alt_response(201, schema=FitSchema, success=True)
def put_fit(name: str) -> tuple[NamedFit, int]:
    """Keep a job's fit under a name

    Jobs and standing analyses that already use the name keep the fit that it had when they were made.
    """
    job_id = bodies.json_body(FitRequestSchema(), bodies.SMALL_BODY)["job"]
    with looking_for(f"job {job_id}"):
        result = unpack(packed_result(job_id))
    is_new = store().fits.put(tenant(), name, job_id, result, request.if_none_match.star_tag)
    return store().fits.get(tenant(), name)[0], 201 if is_new else 200


@blueprint.get("/<name>")
@blueprint.response(200, StoredFitSchema)
def get_fit(name: str) -> dict[str, Any]:
    """Fetch a fit"""
    fit, document = store().fits.get(tenant(), name)
    return {**vars(fit), **document}


@blueprint.delete("/<name>")
@blueprint.response(204)
def delete_fit(name: str) -> None:
    """Delete a fit"""
    store().fits.delete(tenant(), name)
