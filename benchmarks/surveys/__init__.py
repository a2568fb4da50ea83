"""Simulated surveys on the papers' designs, for benchmarks, tests and examples.

They share no code with the product's own simulators, so recovering their truth is a real test.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Simulated:
    analysis: dict
    tables: dict[str, pd.DataFrame]
    abundance: np.ndarray
    """The true number of fish in each unit."""
    truth: dict = field(default_factory=dict)

    @property
    def case(self) -> tuple[dict, dict[str, pd.DataFrame]]:
        return self.analysis, self.tables


def scaled(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std(ddof=1)
