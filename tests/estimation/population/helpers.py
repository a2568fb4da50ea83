"""What the tests of trends and of scaling up share."""

import json
from pathlib import Path

import pandas as pd

PEERS = Path(__file__).parents[1] / "peers"
ANSWERS = json.loads((PEERS / "population_answers.json").read_text())
PASSES = ["pass1", "pass2", "pass3"]


def all_caught(table: pd.DataFrame, fish: str = "fish") -> pd.DataFrame:
    """Catches that leave no doubt about abundance, so that the second stage can be tested alone."""
    return table.assign(pass1=table[fish], pass2=0, pass3=0)
