"""One JSON object a line on standard error, carrying the ids of the request or job at hand."""

import json
import logging
import re
from collections.abc import Mapping
from contextvars import ContextVar
from datetime import UTC, datetime

_context: ContextVar[Mapping[str, object] | None] = ContextVar("log_context", default=None)
_API_KEY = re.compile(r"(fc_[0-9a-f]{10})_[0-9a-f]{64}")  # a client may put one where it does not belong
_STANDARD = {*logging.makeLogRecord({}).__dict__, "message", "asctime", "data"}  # Celery's `data` repeats its message


class JsonFormatter(logging.Formatter):
    """Whatever is passed as `extra` becomes a field."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **(_context.get() or {}),
            **{name: value for name, value in record.__dict__.items() if name not in _STANDARD and value is not None},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return _API_KEY.sub(r"\1", json.dumps(line, default=str))


def configure() -> None:
    """Libraries are heard only from warnings up: below that they print addresses, which may hold secrets."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("service", "worker"):
        logging.getLogger(package).setLevel(logging.INFO)


def label(**ids: object) -> None:
    """Put these fields, in place of any earlier ones, on every line that this thread logs."""
    _context.set(ids)
