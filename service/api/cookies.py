"""A browser's session cookie, and the guard against posts from other sites."""

import hmac

from flask import Response, request

from service.api.problems import Problem
from worker.store import Refused, Store
from worker.store.grants import Grant

COOKIE = "fishcount_session"
TOKEN_HEADER = "Fishcount-Form-Token"
TOKEN_FIELD = "form_token"
SESSION_SECONDS = 14 * 86_400


def session(store: Store) -> Grant:
    if COOKIE not in request.cookies:
        raise Problem("unauthorized")
    try:
        return store.sessions.find(request.cookies[COOKIE])
    except Refused:
        raise Problem("unauthorized") from None


def set_cookie(response: Response, value: str) -> None:
    """Lax, so that a link in an email opens a report. No GET changes anything."""
    is_secure = request.is_secure or request.headers.get("X-Forwarded-Proto", "").startswith("https")
    response.set_cookie(COOKIE, value, max_age=SESSION_SECONDS, secure=is_secure, httponly=True, samesite="Lax")


def form_token(cookie: str) -> str:
    """Only a page of this service can know it, and it does not give the cookie away."""
    return hmac.new(cookie.encode(), b"form", "sha256").hexdigest()


def refuse_cross_site(token: str) -> None:
    """Anything but a read must come from this origin, where the browser says, and carry the cookie's token."""
    if request.method in ("GET", "HEAD", "OPTIONS"):
        return
    cookie = request.cookies.get(COOKIE)
    from_here = request.headers.get("Sec-Fetch-Site", "same-origin") in ("same-origin", "none")
    if not (cookie and from_here and hmac.compare_digest(token.encode(), form_token(cookie).encode())):
        raise Problem("cross_site")
