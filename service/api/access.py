"""What surrounds every request: its id, its key and tenant, and its line in the log."""

import logging
import re
import time
import uuid

from flask import Flask, Response, current_app, g, request

from service.api.problems import Problem
from worker import logs
from worker.names import NAME, NAME_RULE
from worker.store import Store

_REQUEST_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_PROBES = ("/healthz", "/readyz", "/metrics")

log = logging.getLogger(__name__)


def store() -> Store:
    return current_app.extensions["store"]


def tenant() -> str:
    return g.tenant


def key_id() -> str:
    return g.key_id


def changes_something(method: str, path: str) -> bool:
    return method.upper() not in ("GET", "HEAD", "OPTIONS") and path not in ("/v1/validations", "/v1/suggestions")


def _admit() -> None:
    g.began = time.perf_counter()
    given = request.headers.get("X-Request-Id", "")
    g.request_id = given if _REQUEST_ID.fullmatch(given) else uuid.uuid4().hex
    logs.label(request_id=g.request_id)
    if not request.url_rule or not request.url_rule.rule.startswith("/v1/"):
        return
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise Problem("unauthorized")
    key = store().keys.admit(secret.strip())
    g.tenant = key.tenant
    g.key_id = key.id
    logs.label(request_id=g.request_id, tenant=key.tenant, key_id=key.id)
    if key.read_only and changes_something(request.method, request.url_rule.rule):
        raise Problem("read_only")
    # Names become parts of the store's keys, so none that could reach into another's gets further than this.
    if not all(NAME.fullmatch(name) for name in (request.view_args or {}).values()):
        raise Problem("not_found", f"There can be nothing at this address. A name is {NAME_RULE}.")


def _conclude(response: Response) -> Response:
    response.headers["X-Request-Id"] = g.request_id
    response.headers["X-Content-Type-Options"] = "nosniff"
    if request.path not in _PROBES or response.status_code != 200:
        fields = {
            "method": request.method,
            "path": request.path,
            "status": response.status_code,
            "seconds": round(time.perf_counter() - g.began, 4),
        }
        if job_id := g.get("job_id") or (request.view_args or {}).get("job_id"):
            fields["job_id"] = job_id
        log.info("request", extra=fields)
    logs.label()
    return response


def install(app: Flask) -> None:
    app.before_request(_admit)
    app.after_request(_conclude)
