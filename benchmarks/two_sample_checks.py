"""How often the tests of a two-sample study doubt an estimate, and how often a wrong one is still `ok`.

python -m benchmarks.two_sample_checks
"""

import pandas as pd

import estimation
from benchmarks.surveys import pike

STUDIES = 400
DESIGNS = {
    "Every assumption holds": {},
    "One sample is size-selective": {"size_effects": (0, 0.8)},
    "Both are, mildly": {"size_effects": (0.3, 0.3)},
    "Both are, strongly": {"size_effects": (0.8, 0.8)},
    "One sample favours a zone, and fish hardly mix": {"zone_effects": (0.8, 0), "moving": 0.1},
    "Both favour a zone, and fish hardly mix": {"zone_effects": (0.8, 0.8), "moving": 0.1},
}


def main() -> None:
    print("| What is true | Bias | Intervals that cover | Not `ok` | `ok` and missing the truth |")
    print("| --- | --- | --- | --- | --- |")
    for name, design in DESIGNS.items():
        studies = [pike.study(seed=seed, **design) for seed in range(STUDIES)]
        units = pd.concat([estimation.analyse(*study.case).tables["abundance"] for study in studies])
        truth = studies[0].abundance[0]
        covers = (units.lower <= truth) & (truth <= units.upper)
        is_ok = units.status == "ok"
        bias = units.estimate.mean() / truth - 1
        print(
            f"| {name} | {bias:+.0%} | {covers.mean():.0%} | {(~is_ok).mean():.0%} | {(is_ok & ~covers).mean():.0%} |"
        )


if __name__ == "__main__":
    main()
