"""The `abundance` and `totals` tables, which every method builds the same way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from estimation import codes
from estimation.arrays import Bools, Columns, Floats, Ints, Texts
from estimation.outputs import stack
from estimation.problems import Notice
from estimation.survey.model import Survey

INCOMPLETE = codes.status("incomplete", "Some units have no estimate, so the total leaves them out.")
DOUBTFUL_UNITS = codes.status("doubtful_units", "The total includes units whose own status is not `ok`.")
IMPRECISE = codes.status(
    "imprecise", "The data say little about detection: the upper limit is over ten times the estimate, or absent."
)

_NAMED_UNITS = 20


@dataclass(frozen=True)
class Interval:
    """Estimates with their uncertainty. NaN is a number that does not exist."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    median: Floats | None = None

    def plus(self, known: Floats | Ints) -> "Interval":
        median = None if self.median is None else self.median + known
        return Interval(self.estimate + known, self.se, self.lower + known, self.upper + known, median)

    def only(self, wanted: Bools) -> "Interval":
        """NaN everywhere else."""
        kept = {name: np.where(wanted, values, np.nan) for name, values in vars(self).items() if values is not None}
        return Interval(**kept)

    def columns(self, area: Floats | None = None) -> Columns:
        columns = {name: values for name, values in vars(self).items() if values is not None}
        if area is not None:
            limits = {"density": self.estimate, "density_lower": self.lower, "density_upper": self.upper}
            columns |= {name: values / area for name, values in limits.items()}
        return columns

    def named(self, name: str) -> Columns:
        return {name: self.estimate, f"{name}_lower": self.lower, f"{name}_upper": self.upper}


@dataclass(frozen=True)
class Sum:
    """A way to add things up: the position of each among `count` sums, or -1 to leave it out."""

    into: Ints
    count: int

    @cached_property
    def is_identity(self) -> bool:
        return np.array_equal(self.into, np.arange(self.count))

    def of(self, values: np.ndarray) -> Floats:
        """Sums over the last axis."""
        if self.is_identity:
            return values.astype(float, copy=False)
        rows = np.atleast_2d(values)
        return (self._matrix @ rows.T).T.reshape(*values.shape[:-1], self.count)

    @cached_property
    def _matrix(self) -> csr_array:
        counted = np.flatnonzero(self.into >= 0)
        order = counted[np.argsort(self.into[counted], kind="stable")]
        bounds = np.searchsorted(self.into[order], np.arange(self.count + 1))
        return csr_array((np.ones(len(order)), order, bounds), shape=(self.count, len(self.into)))

    def through(self, owner: Ints) -> "Sum":
        """The same sums, of things that each belong to one of this sum's things."""
        return Sum(self.into[owner], self.count)


@dataclass(frozen=True)
class Stratification:
    """Rows of `totals`: their keys, the sum over units that have an estimate, and how many units each row has."""

    keys: Columns
    sum: Sum
    units: Floats


def stratifications(survey: Survey, estimated: Bools) -> list[Stratification]:
    """The overall total, and those by `totals_by` if there are any."""
    everything = np.array([survey.size + survey.excluded_units], dtype=float)
    found = [Stratification({}, Sum(np.where(estimated, 0, -1), 1), everything)]
    if survey.strata:
        own = list(zip(*survey.strata.values(), strict=True))
        excluded = list(zip(*(survey.excluded_strata.get(name, ()) for name in survey.strata), strict=True))
        positions: dict[tuple[str, ...], int] = {}
        into = [positions.setdefault(key, len(positions)) for key in own + [key for key in excluded if None not in key]]
        unplaced = survey.excluded_units - (len(into) - len(own))
        keys = {name: [key[at] for key in positions] for at, name in enumerate(survey.strata)}
        sums = Sum(np.where(estimated, into[: survey.size], -1), len(positions))
        found.append(Stratification(keys, sums, np.bincount(into) + float(unplaced)))
    return found


def abundance_tables(
    survey: Survey,
    caught: Ints,
    units: Interval,
    statuses: Texts,
    total: Callable[[int, Sum], Interval],
    **more: object,
) -> dict[str, Columns]:
    """`total` gives the abundance of the numbered stratification's sums. `more` are further unit columns."""
    estimated = ~np.isnan(units.estimate)
    totals = []
    for at, stratification in enumerate(stratifications(survey, estimated)):
        sums = stratification.sum
        summed = sums.of(estimated)
        missing = stratification.units - summed
        doubtful = sums.of(statuses != codes.OK) > 0
        area = None if survey.area is None else sums.of(survey.area)
        totals.append(
            {
                **stratification.keys,
                **total(at, sums).only(summed > 0).columns(area),
                "estimator": more.get("estimator"),
                "units": stratification.units,
                "units_missing": missing,
                "caught": sums.of(caught),
                "status": np.select([missing > 0, doubtful], [INCOMPLETE, DOUBTFUL_UNITS], codes.OK).astype(object),
            }
        )
        totals[-1].pop("median", None)
    abundance = {**survey.key_columns(), "caught": caught, **units.columns(survey.area), "status": statuses, **more}
    return {"abundance": abundance, "totals": stack(totals)}


def unestimated(survey: Survey, caught: Ints, status: str) -> dict[str, Columns]:
    """The tables of a group that has no estimate."""

    def nothing(count: int) -> Interval:
        return Interval(*np.full((4, count), np.nan))

    statuses = np.full(survey.size, status, dtype=object)
    return abundance_tables(survey, caught, nothing(survey.size), statuses, lambda _, sums: nothing(sums.count))


def flag_imprecise(statuses: Texts, units: Interval) -> Texts:
    """The constant spares near-empty units, whose limits are a few fish whatever detection is."""
    wide = ~(units.upper <= 10 * units.estimate + 30) & ~np.isnan(units.estimate)
    return np.where((statuses == codes.OK) & wide, IMPRECISE, statuses)


def status_notices(survey: Survey, statuses: Texts, where: Mapping[str, str] | None = None) -> list[Notice]:
    """A warning for each doubtful unit, or one for them all when there are many with the same status."""
    meanings = codes.catalogue("status") | codes.catalogue("warning")
    notices = []
    for status in sorted(set(statuses) - {codes.OK}):
        units = np.flatnonzero(statuses == status)
        if len(units) <= _NAMED_UNITS:
            notices += [
                Notice(status, meanings[status], {**survey.place(int(unit)), **(where or {})}) for unit in units
            ]
        else:
            message = f"{meanings[status]} This holds for {len(units):,} units."
            notices.append(Notice(status, message, where or {}))
    return notices


def relative_bias(raw: Floats, corrected: Floats) -> Floats:
    """In percent."""
    return 100 * (raw - corrected) / corrected
