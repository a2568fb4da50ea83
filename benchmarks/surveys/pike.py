"""Two-sample tagging studies of pike in a lake with three zones.

python -m benchmarks.surveys.pike    # writes examples/tagging_study/catch.csv
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.surveys import Simulated

ZONES = np.array(["north", "middle", "south"])
COLUMNS = {"unit": ["lake"], "occasion": "event", "tag": "tag", "length": "mm", "location": "zone"}


def study(fish=1_500, size_effects=(0, 0), zone_effects=(0, 0), moving=0.6, logit=-1.4, seed=0) -> Simulated:
    """Each sample's logit of capture changes by its effects for each SD of length, and from one zone to the next.

    Between the samples a share of the fish is `moving`, each to any zone.
    """
    random = np.random.default_rng(seed)
    size = random.normal(0, 1, fish)
    zone = random.integers(3, size=fish)
    samples = []
    for event in (0, 1):
        chance = expit(logit + size_effects[event] * size + zone_effects[event] * (zone - 1))
        caught = np.flatnonzero(random.random(fish) < chance)
        lengths = np.round(520 * np.exp(0.2 * size[caught]) + random.normal(0, 3, len(caught)))
        tags = [f"T{number}" for number in caught]
        samples.append(
            pd.DataFrame({"lake": "Otter", "event": event + 1, "tag": tags, "mm": lengths, "zone": ZONES[zone[caught]]})
        )
        zone = np.where(random.random(fish) < moving, random.integers(3, size=fish), zone)
    catch = pd.concat(samples, ignore_index=True)
    return Simulated({"method": "mark_recapture", "columns": COLUMNS}, {"catch": catch}, np.array([fish]))


def field_sheet(seed=0) -> tuple[str, int]:
    """A study as a crew would type it, and the true number of pike of 400 mm and over.

    Fish can be caught twice in an event, shed their tags, or be let go untagged. The form has unused rows and notes.
    """
    random = np.random.default_rng(seed)
    lengths = np.round(480 * np.exp(random.normal(0, 0.25, 1_200))).astype(int)
    zone = random.integers(3, size=len(lengths))
    tags: dict[int, int] = {}
    shed: set[int] = set()
    lines = ["Otter Lake pike study (simulated),,,,,,", "Lake,Event,Date,Zone,Length mm,Tag,Fin clip"]
    for event, days in (("Mark", ("May 6", "May 7", "May 8")), ("Recap", ("May 29", "May 30", "May 31"))):
        seen: set[int] = set()
        for day in days:
            for fish in random.permutation(len(lengths)):
                if random.random() > 0.09 * expit((lengths[fish] - 340) / 20):
                    continue
                clipped = fish in tags
                if event == "Mark" and not clipped and random.random() > 0.03:
                    tags[fish] = 4001 + len(tags)
                tag = "shed" if fish in shed else tags.get(fish, "")
                # A punched tail shows the crew a fish that the second event has already counted.
                if event == "Mark" or fish not in seen or isinstance(tag, int):
                    clip = "Y" if clipped and event == "Recap" else "N"
                    lines.append(f"Otter,{event},{day},{ZONES[zone[fish]]},{lengths[fish]},{tag},{clip}")
                seen.add(fish)
        lines += ["Otter,Mark,,,,,"] * 14 if event == "Mark" else []
        shed = {fish for fish in tags if random.random() < 0.08}
        zone = np.where(random.random(len(zone)) < 0.6, random.integers(3, size=len(zone)), zone)
    lines += [",,,,,,", "Wind closed the south zone early on the last day,,,,,,"]
    return "\n".join(lines) + "\n", int((lengths >= 400).sum())


if __name__ == "__main__":
    folder = Path(__file__).parents[2] / "examples" / "tagging_study"
    folder.mkdir(exist_ok=True)
    (folder / "catch.csv").write_text(field_sheet()[0])
