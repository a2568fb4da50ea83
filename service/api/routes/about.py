"""What the service offers, and how it is doing."""

from typing import Any

from flask import Response
from flask_smorest import Blueprint
from prometheus_client import generate_latest

from estimation.methods import METHODS
from service.api.access import store
from service.api.metrics import StoreCollector
from service.api.openapi_shorthand import problems
from service.api.problems import Problem
from service.api.responses import HealthSchema, MethodListSchema

blueprint = Blueprint("Service", __name__, description="What the service offers, and how it is doing.")

_METRICS = {"description": "Prometheus's text format.", "content": {"text/plain": {"schema": {"type": "string"}}}}


@blueprint.get("/v1/methods")
@blueprint.response(200, MethodListSchema)
def list_methods() -> dict[str, Any]:
    """List the methods and their result tables"""
    return {"methods": list(METHODS.values())}


@blueprint.get("/healthz")
@blueprint.response(200, HealthSchema)
def get_liveness() -> dict[str, str]:
    """Whether this API process answers"""
    return {"status": "ok"}


@blueprint.get("/readyz")
@blueprint.doc(responses=problems(503))
@blueprint.response(200, HealthSchema)
def get_readiness() -> dict[str, str]:
    """Whether a job submitted now would run

    It would if the store answers and has room, and each queue has a pool that answers its messages.
    """
    if not store().health.has_room():
        raise Problem("store_full")
    if store().health.is_being_restored():
        raise Problem("not_ready", "A restore has not finished. If it was cut short, run it again.")
    if idle := [queue for queue, state in store().health.queues().items() if not state.processes]:
        raise Problem("not_ready", f"No worker serves the {' or the '.join(idle)} queue. Jobs are accepted, and wait.")
    return {"status": "ok"}


@blueprint.get("/metrics")
@blueprint.doc(responses={"200": _METRICS})
def get_metrics() -> Response:
    """Metrics of the whole service"""
    return Response(generate_latest(StoreCollector(store())), content_type="text/plain; version=0.0.4; charset=utf-8")
