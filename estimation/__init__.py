"""Fish abundance from survey catches, corrected for imperfect detection.

    result = estimation.analyse(analysis, {"catch": "catch.csv"})
    result.tables["abundance"]

The names in `__all__` are the library's public surface. Its submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from estimation.problems import Fault, InvalidInput, Notice

if TYPE_CHECKING:
    from estimation.pipeline import Validation, analyse, validate
    from estimation.proposal.suggesting import suggest
    from estimation.results import Result
    from estimation.warming import warm_up

__all__ = ["Fault", "InvalidInput", "Notice", "Result", "Validation", "analyse", "suggest", "validate", "warm_up"]

_HOMES = {
    "Result": "results",
    "Validation": "pipeline",
    "analyse": "pipeline",
    "suggest": "proposal.suggesting",
    "validate": "pipeline",
    "warm_up": "warming",
}


def __getattr__(name: str) -> Any:
    """Import the numerical libraries only when they are wanted, so that a client or a command starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
