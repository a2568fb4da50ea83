"""Compiling the kernels ahead of the first job."""

from typing import Any

from estimation.pipeline import analyse

_COUNTS = [(21, 9, 4), (35, 12, 6), (8, 5, 1), (14, 8, 2), (52, 20, 11), (3, 1, 0)]
_UNITS = [{"unit": at, "site": at % 2, "a": a, "b": b, "c": c} for at, (a, b, c) in enumerate(_COUNTS)]
_FISH = [{"unit": 1, "pass": 1 + at % 7 // 4 + at % 7 // 6, "length": 80 + 3 * at} for at in range(60)]
_WIDE = {"unit": ["unit"], "counts": ["a", "b", "c"]}
_BRIEFLY = {"inference": "bayesian", "sampler": {"chains": 1, "draws": 10, "tune": 10}}

_ANALYSES: list[tuple[str, dict[str, Any], dict[str, Any], list[dict[str, Any]]]] = [
    ("removal", _WIDE, {}, _UNITS),
    ("multinomial_nmixture", _WIDE, {}, _UNITS),
    ("nmixture", _WIDE, {"abundance": "~ (1 | site) + (1 | unit)", **_BRIEFLY}, _UNITS),
    ("huggins", {"unit": ["unit"], "marked": "a", "captured": "b", "recaptured": "c"}, {}, _UNITS),
    ("size_selective_removal", {"unit": ["unit"], "occasion": "pass", "length": "length"}, {}, _FISH),
    ("count_calibration", {"unit": ["unit"], "counts": ["a", "b"], "count": "c"}, _BRIEFLY, _UNITS),
]


def warm_up() -> None:
    """Run a tiny analysis through every compiled loop. The machine code is cached on disk for later processes."""
    for method, columns, options, catch in _ANALYSES:
        analyse({"method": method, "columns": columns, **options}, {"catch": catch})
