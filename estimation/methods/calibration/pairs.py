"""The units that have both a count and capture data, and what the capture data say about their abundance."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.methods.calibration import supports
from estimation.methods.calibration.captures import MARKING_MODELS, REMOVAL, CaptureCounts
from estimation.methods.calibration.supports import Support
from estimation.methods.shared.abundance_prior import AbundancePrior, Evidence
from estimation.runtime import Runtime
from estimation.survey.model import Survey

CONDITIONAL = "conditional"
EXTERNAL = "external"
FULL = "full"


def paired_units(survey: Survey, form: str) -> Ints:
    """One pass says nothing of detection. Nor does r / p* of abundance when r is 0, so only `full` uses such units."""
    fished = survey.made.sum(axis=1) >= 2
    return np.flatnonzero(fished & (survey.counts.any(axis=1) | (form == FULL)))


@dataclass(frozen=True)
class Pairs:
    units: Ints
    counts: Floats
    captures: list[CaptureCounts]
    waic: dict[str, float]
    supports: list[Support]
    evidence: Evidence
    """What the capture data say about the distribution of abundance among units."""

    def in_conflict(self) -> Ints:
        """The units whose count is above nearly every abundance that their captures allow."""
        found = []
        for unit, captures, count in zip(self.units, self.captures, self.counts, strict=True):
            if 0 < captures.caught < count and captures.below(np.array([captures.caught / (count - 0.5)]))[0] < 0.01:
                found.append(unit)
        return np.array(found, dtype=np.int64)

    @classmethod
    def of(cls, survey: Survey, form: str, capture_model: str | None, area: Floats, runtime: Runtime) -> "Pairs":
        assert survey.index_counts is not None
        units = paired_units(survey, form)
        counts = survey.index_counts[units]
        cells = [_cells(survey, unit) for unit in units.tolist()]
        captures_of = cache(CaptureCounts)
        waic = dict.fromkeys([REMOVAL] if survey.recaptured is None else MARKING_MODELS, 0.0)
        for done, each in enumerate(cells):
            runtime.progress(done / len(cells), "Comparing the capture models")
            for model in waic:
                waic[model] += captures_of(model, each).waic()
        used = capture_model or min(waic, key=waic.__getitem__)
        captures = [captures_of(used, each) for each in cells]

        likelihoods = [supports.likelihood(each, count) for each, count in zip(captures, counts, strict=True)]
        sizes = np.array([len(each.fish) for each in likelihoods])
        evidence = Evidence(
            np.concatenate([each.fish for each in likelihoods]),
            np.repeat(area[units], sizes),
            np.concatenate([each.log_weights for each in likelihoods]),
            np.cumsum(sizes) - sizes,
        )
        if form == FULL:
            prior = AbundancePrior.fit([evidence], rough_density(survey, area))
            found = [
                Support(each.fish, each.log_weights + prior.distribution(size).log_probability(each.fish)).trimmed()
                for each, size in zip(likelihoods, area[units], strict=True)
            ]
        else:
            support = supports.conditional if form == CONDITIONAL else supports.external
            found = [support(each, count) for each, count in zip(captures, counts, strict=True)]
        return cls(units, counts.astype(float), captures, waic, found, evidence)


def rough_density(survey: Survey, area: Floats) -> float:
    assert survey.index_counts is not None
    return float(2 * (np.maximum(survey.counts.sum(axis=1), survey.index_counts).sum() + 1) / area.sum())


def _cells(survey: Survey, unit: int) -> tuple[int, ...]:
    counts = survey.counts[unit, survey.made[unit]].tolist()
    if survey.recaptured is None:
        return tuple(counts)
    both = int(survey.recaptured[unit].sum())
    return both, counts[0] - both, counts[1] - both
