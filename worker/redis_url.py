"""One Redis URL, as redis-py and as Celery each need it."""

from typing import Any
from urllib.parse import quote

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from worker.settings import SetupError

KEY_PREFIX = "fishcount:"
_SEND_BYTES = 2**16
_DEFAULTS = {"socket_connect_timeout": 2, "socket_timeout": 5}
# The records hold bytes, and not every step may be repeated, so the URL cannot change these.
_FIXED = {"decode_responses": False, "protocol": 2, "retry_on_timeout": False, "retry_on_error": []}
_FOR_CELERY_TOO = ("client_name", "health_check_interval", "socket_connect_timeout", "socket_keepalive")


class _SendingInPieces:
    """Python's timeout bounds a whole `sendall`. In pieces it bounds a stall, however long the upload takes."""

    def send_packed_command(self, command: Any, check_health: bool = True) -> None:
        items = [command] if isinstance(command, bytes | str) else command
        views = [memoryview(item.encode() if isinstance(item, str) else item) for item in items]
        pieces = [view[start : start + _SEND_BYTES] for view in views for start in range(0, len(view), _SEND_BYTES)]
        super().send_packed_command(pieces, check_health)  # type: ignore[misc]


def _options(url: str) -> dict[str, Any]:
    try:
        options = parse_url(url)
    except ValueError as error:
        raise SetupError(f"FISHCOUNT_REDIS_URL cannot be read. {error}") from None
    if "path" in options:
        options.pop("socket_keepalive", None)  # which only TCP has
    options.pop("timeout", None)  # the wait for a connection from a pool of limited size, which this is not
    options.pop("max_connections", None)
    return options


def redis_client(url: str) -> redis.Redis:
    """It connects on first use."""
    options = {**_DEFAULTS, **_options(url), **_FIXED, "retry": Retry(NoBackoff(), 0)}
    usual = options.pop("connection_class", redis.Connection)
    in_pieces: Any = type(usual.__name__, (_SendingInPieces, usual), {})
    try:
        in_pieces(**options)
    except (TypeError, redis.RedisError) as error:
        raise SetupError(f"FISHCOUNT_REDIS_URL has an option that redis-py does not take: {error}.") from None
    return redis.Redis(connection_pool=redis.ConnectionPool(in_pieces, **options))


def celery_settings(url: str) -> dict[str, Any]:
    """Celery takes the address in a form of its own, and fails on an option that is left in it."""
    options = _options(url)
    user = quote(options.get("username", ""), safe="")
    password = quote(options.get("password", ""), safe="")
    login = f"{user}:{password}@" if user or password else ""
    database = options.get("db", 0)
    if "path" in options:
        address = f"redis+socket://{login}{options['path']}?virtual_host={database}"
    else:
        host = options.get("host", "localhost")
        host = f"[{host}]" if ":" in host else host
        address = f"redis://{login}{host}:{options.get('port', 6379)}/{database}"
    tls = None
    if options.get("connection_class") is redis.SSLConnection:
        tls = {"ssl_cert_reqs": "required", **{name: options[name] for name in options if name.startswith("ssl_")}}
    transport = {
        "global_keyprefix": KEY_PREFIX,  # for Celery's own keys too, so that an ACL of ~fishcount:* is enough
        "ack_emulation": False,
        "socket_connect_timeout": 2,
        "socket_keepalive": True,
        **{name: options[name] for name in _FOR_CELERY_TOO if name in options},
    }
    return {
        "broker_read_url": address,  # unlike broker_url, these two ignore a CELERY_BROKER_URL meant for another program
        "broker_write_url": address,
        "broker_use_ssl": tls,
        "broker_transport_options": transport,
    }
