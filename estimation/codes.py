"""The catalogue of status, warning and fault codes.

A code is declared once, beside the logic that raises it. `openapi.yaml` and the manual list the catalogue.
"""

from typing import Literal

Kind = Literal["status", "warning", "fault"]

_MEANINGS: dict[Kind, dict[str, str]] = {"status": {}, "warning": {}, "fault": {}}
DOUBTS: set[str] = set()


def _declare(kind: Kind, code: str, meaning: str) -> str:
    if _MEANINGS[kind].setdefault(code, meaning) != meaning:
        raise ValueError(f"the {kind} code {code!r} is declared twice")
    return code


def status(code: str, meaning: str) -> str:
    """Declare why a row's estimate is doubtful or missing. A warning may carry any status as its code."""
    return _declare("status", code, meaning)


def doubt(code: str, meaning: str) -> str:
    """Declare a warning about a model which says that its estimates or intervals are off.

    When a warning of this code names a model, every estimate of the group takes the code as its status.
    """
    DOUBTS.add(code)
    return status(code, meaning)


def warning(code: str, meaning: str) -> str:
    """Declare something that the reader of a result should know."""
    return _declare("warning", code, meaning)


def fault(code: str, meaning: str) -> str:
    """Declare a reason to refuse input."""
    return _declare("fault", code, meaning)


def catalogue(kind: Kind) -> dict[str, str]:
    """Each code of one kind with its meaning, in alphabetical order."""
    return dict(sorted(_MEANINGS[kind].items()))


OK = status("ok", "Nothing casts doubt on the estimate.")
NO_CATCH = status("no_catch", "No fish were caught, so there is nothing to estimate from.")
NOT_ESTIMATED = status("not_estimated", "No model could be fitted to this group; a warning gives the cause.")
LIMIT_EXCEEDED = fault("limit_exceeded", "The input is past one of the stated limits.")
INVALID_ANALYSIS = fault("invalid_analysis", "A field of the analysis document is unknown, missing or wrong.")
