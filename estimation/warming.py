"""Compiling the kernels ahead of the first job."""

from typing import Any

from estimation.pipeline import analyse

_COUNTS = [(21, 9, 4), (35, 12, 6), (8, 5, 1), (14, 8, 2), (52, 20, 11), (3, 1, 0)]
_WIDE = [{"unit": at, "a": a, "b": b, "c": c} for at, (a, b, c) in enumerate(_COUNTS)]
_COLUMNS = {"unit": ["unit"], "counts": ["a", "b", "c"]}

_ANALYSES: list[tuple[dict[str, Any], list[dict[str, Any]]]] = [
    ({"method": "multinomial_nmixture", "columns": _COLUMNS}, _WIDE),
]


def warm_up() -> None:
    """Run a tiny analysis through every compiled loop. The machine code is cached on disk for later processes."""
    for analysis, catch in _ANALYSES:
        analyse(analysis, {"catch": catch})
