"""What surrounds every request: its id, its key and tenant, and its line in the log."""

import logging
import re
import time
import uuid

from flask import Flask, Response, current_app, g, request

from service.api import cookies
from service.api.problems import Problem
from worker import logs
from worker.names import NAME, NAME_RULE
from worker.store import Store
from worker.store.api_keys import ApiKey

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
    key = _key_of_request()
    enter(key, changes_something(request.method, request.url_rule.rule))


def _key_of_request() -> ApiKey:
    """The one in its header, or the one with which its browser signed in."""
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return store().keys.admit(secret.strip())
    g.session = cookies.session(store())
    cookies.refuse_cross_site(request.headers.get(cookies.TOKEN_HEADER, ""))
    return store().keys.admit_digest(g.session.key_digest)


def enter(key: ApiKey, to_change: bool = False) -> None:
    """Go on with the request as this key's."""
    g.key = key
    g.tenant = key.tenant
    g.key_id = key.id
    logs.label(request_id=g.request_id, tenant=key.tenant, key_id=key.id)
    if key.read_only and to_change:
        raise Problem("read_only")
    # Names become parts of the store's keys, so none that could reach into another's gets further than this.
    if not all(NAME.fullmatch(name) for name in (request.view_args or {}).values()):
        raise Problem("not_found", f"There can be nothing at this address. A name is {NAME_RULE}.")


def _conclude(response: Response) -> Response:
    response.headers["X-Request-Id"] = g.request_id
    response.headers["X-Content-Type-Options"] = "nosniff"
    if "session" in g:  # a shared cache spares what needed an Authorization header, but not what needed a cookie
        response.headers["Cache-Control"] = "no-store"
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
