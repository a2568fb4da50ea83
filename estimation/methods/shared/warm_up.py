"""The tiny catches that methods compile their kernels on."""

_COUNTS = [(21, 9, 4), (35, 12, 6), (8, 5, 1), (14, 8, 2), (52, 20, 11), (3, 1, 0)]

UNIT_ROWS = [{"unit": at, "site": at % 2, "a": a, "b": b, "c": c} for at, (a, b, c) in enumerate(_COUNTS)]
FISH_ROWS = [{"unit": 1, "pass": 1 + at % 7 // 4 + at % 7 // 6, "length": 80 + 3 * at} for at in range(60)]
THREE_COUNTS = {"columns": {"unit": ["unit"], "counts": ["a", "b", "c"]}}
BRIEFLY_SAMPLED = {"inference": "bayesian", "sampler": {"chains": 1, "draws": 10, "tune": 10}}
