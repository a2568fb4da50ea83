"""Fish abundance from survey catches, corrected for imperfect detection.

    result = fishcount.analyse(analysis, {"catch": "catch.csv"})
    result.tables["abundance"]

Each name is imported when it is first used. None of them needs the packages `service` or `worker`, whose names a
user's own files may have.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimation import InvalidInput, Result, analyse, suggest, validate
    from fishcount.client import Client, JobFailed, ServiceError

__all__ = ["Client", "InvalidInput", "JobFailed", "Result", "ServiceError", "analyse", "suggest", "validate"]

_MODULES = {
    "Client": "fishcount.client",
    "InvalidInput": "estimation",
    "JobFailed": "fishcount.client",
    "Result": "estimation",
    "ServiceError": "fishcount.client",
    "analyse": "estimation",
    "suggest": "estimation",
    "validate": "estimation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(_MODULES[name])
    if not hasattr(module, "__path__") and module.__name__ == "estimation":
        raise ImportError(f"{module.__file__} hides fishcount's own package `estimation`. Give the file another name.")
    return getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
