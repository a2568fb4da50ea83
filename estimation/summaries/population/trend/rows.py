"""The rows of a trend and of its index, for any set of units, with their statuses."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Columns, Floats, Ints
from estimation.inference.fitting import NOT_CONVERGED
from estimation.summaries.base import Quantity
from estimation.summaries.population.periods import Periods, period_label
from estimation.summaries.population.trend import doubts
from estimation.summaries.population.trend.fitting import (
    Slope,
    TrendFit,
    detection_correction,
    fit_index,
    fit_trend,
    index_of,
    log_index,
    slope_of,
)
from estimation.summaries.population.trend.series import Record, Series
from estimation.summaries.population.unit_doubts import (
    MISSING_ESTIMATES,
    TOO_FEW_FISH,
    first_doubt,
    inherited_doubt,
    is_doubtful,
)
from estimation.summaries.population.unit_errors import UnitErrors
from estimation.summaries.totals import DOUBTFUL_UNITS

_FEWEST_FISH = 10
_FEWEST_TIMES_WITH_FISH = 2
_TOLERATED_MISSING = 0.1
_UNCORRECTED_SHARE = 0.5
"""A removal estimate of one unit runs low where detection is low, so a drift in detection is corrected only in part.
In simulations, what is left is from a quarter to three quarters of the correction that was made.
"""
_TOLERATED_SHIFT = 0.5
"""In standard errors of the slope. A bias of this size makes a 95% interval cover 92%."""


@dataclass(frozen=True)
class Followed:
    """One quantity of one group, ready for trends."""

    quantity: Quantity
    record: Record
    errors: UnitErrors
    periods: Periods
    level: float
    unshrunk: Floats | None
    """The catch over its detection, where the estimates come from a model that also pools abundance."""
    uncorrected: Floats | None
    """The catch, where each unit is estimated alone from the decline in its catches."""
    total_doubt: str | None

    @cached_property
    def usable(self) -> Bools:
        return ~np.isnan(self.record.amount) & (self.record.site >= 0)

    @cached_property
    def has_fish(self) -> Bools:
        """A model expects a few fish even where none was caught, but its lower limit there is zero."""
        return (self.record.amount > 0) & (self.quantity.units.lower != 0)


@dataclass(frozen=True)
class TrendOfUnits:
    followed: Followed
    sampled: Ints
    """The units of the group, region or site, with or without an estimate."""
    excluded: int

    def row(self) -> Columns:
        counts = {"units": len(self._units), "units_missing": self._missing}
        if not len(self._units):
            return {**counts, "sites": 0, "times": 0, "status": self._reason_for_none}
        series = self._series
        extent = {"sites": series.sites, "times": len(series.times)}
        span = {"first_time": series.times[0], "last_time": series.times[-1]}
        if self._fit is None:
            return {**counts, **extent, **span, "status": self._reason_for_none}
        variances = self._fit.model.variances
        sds = {"site_sd": variances.site, "time_sd": variances.period, "visit_sd": variances.visit}
        sds = {name: np.sqrt(variance) if variance else np.nan for name, variance in sds.items()}
        change = self._slope.in_percent(self.followed.level)
        return {**counts, **extent, **span, **change, **sds, "status": self._status()}

    def index_rows(self, time: str) -> Columns:
        if not len(self._units):
            return {}
        series = self._series
        rows = {time: [period_label(each) for each in series.times], "sites": np.bincount(series.period)}
        has_fish = np.bincount(series.period, series.summed(self.followed.has_fish)) > 0
        if not has_fish.any():
            return {**rows, "estimate": 0.0, "status": codes.NO_CATCH}
        index = index_of(self._index_fit, self.followed.errors, self.followed.level)
        index = replace(index, lower=np.where(has_fish, index.lower, 0))
        statuses = [self._index_status(period, has_fish[period]) for period in range(len(series.times))]
        return {**rows, **index.columns(), "trend_line": self._trend_line(), "status": statuses}

    @cached_property
    def _units(self) -> Ints:
        return self.sampled[self.followed.usable[self.sampled]]

    @property
    def _missing(self) -> int:
        return len(self.sampled) - len(self._units) + self.excluded

    @cached_property
    def _series(self) -> Series:
        return self.followed.record.series(self._units)

    @cached_property
    def _reason_for_none(self) -> str | None:
        if not len(self._units):
            statuses = set(self.followed.quantity.statuses[self.sampled]) - {codes.OK}
            return str(statuses.pop()) if len(statuses) == 1 else codes.NOT_ESTIMATED
        return self._too_little(self._units)

    def _too_little(self, units: Ints) -> str | None:
        record = self.followed.record
        with_fish = units[self.followed.has_fish[units]]
        if len(np.unique(record.time[units])) < doubts.FEWEST_TIMES:
            return doubts.TOO_FEW_TIMES
        if not len(with_fish):
            return codes.NO_CATCH
        too_seldom = len(np.unique(record.time[with_fish])) < _FEWEST_TIMES_WITH_FISH
        return TOO_FEW_FISH if too_seldom or record.amount[with_fish].sum() < _FEWEST_FISH * record.one_fish else None

    @cached_property
    def _fit(self) -> TrendFit | None:
        return None if self._reason_for_none else fit_trend(self._series)

    @cached_property
    def _slope(self) -> Slope:
        assert self._fit is not None
        return slope_of(self._fit, self.followed.errors).allowing_for(self._bias_from_detection)

    @cached_property
    def _bias_from_detection(self) -> float:
        assert self._fit is not None
        uncorrected = self.followed.uncorrected
        if uncorrected is None or not uncorrected[self._units].any():
            return 0.0
        return _UNCORRECTED_SHARE * detection_correction(self._fit, uncorrected)

    @cached_property
    def _index_fit(self) -> TrendFit:
        return fit_index(self._series, self._fit)

    def _trend_line(self) -> Floats | None:
        """It passes through the index's weighted mean, on the log scale."""
        if self._fit is None:
            return None
        logs, _, variance = log_index(self._index_fit)
        change = self._slope.estimate * (self._series.times - self._series.times[0])
        weights = 1 / (variance + self._fit.model.variances.period)
        return np.exp(change + np.average(logs - change, weights=weights))

    def _status(self) -> str:
        assert self._fit is not None
        followed = self.followed
        units = self._units
        too_many_missing = self._missing > _TOLERATED_MISSING * (len(units) + self._missing)
        return first_doubt(
            None if self._fit.converged else NOT_CONVERGED,
            inherited_doubt(followed.quantity.statuses[units], followed.record.amount[units]),
            MISSING_ESTIMATES if too_many_missing else None,
            DOUBTFUL_UNITS if self._rests_on_doubtful_units() else None,
            doubts.SHRUNK_TREND if self._is_shrunk() else None,
            doubts.DETECTION_DRIFTS if self._bias_from_detection > _TOLERATED_SHIFT * self._slope.se else None,
            doubts.design_doubt(self._series, followed.periods.day_in_period),
            doubts.runs_doubt(self._index_fit),
        )

    def _rests_on_doubtful_units(self) -> bool:
        sound = self._units[~is_doubtful(self.followed.quantity.statuses[self._units])]
        if len(sound) == len(self._units):
            return False
        return bool(self._too_little(sound)) or self._differs(self.followed.record.series(sound))

    def _is_shrunk(self) -> bool:
        unshrunk = self.followed.unshrunk
        if unshrunk is None or not np.isfinite(unshrunk[self._units]).all() or not unshrunk[self._units].any():
            return False
        return self._differs(replace(self._series, amount=self._series.summed(unshrunk)))

    def _differs(self, other: Series) -> bool:
        slope = slope_of(fit_trend(other), self.followed.errors)
        return abs(slope.estimate - self._slope.estimate) > _TOLERATED_SHIFT * self._slope.se

    def _index_status(self, period: int, has_fish: bool) -> str:
        followed = self.followed
        time = self._series.times[period]
        units = self._units[followed.record.time[self._units] == time]
        sampled = np.sum(followed.record.time[self.sampled] == time) + np.sum(followed.periods.of_excluded == time)
        return first_doubt(
            None if self._index_fit.converged else NOT_CONVERGED,
            inherited_doubt(followed.quantity.statuses[units], followed.record.amount[units]),
            None if has_fish else codes.NO_CATCH,
            MISSING_ESTIMATES if sampled - len(units) > _TOLERATED_MISSING * sampled else None,
            followed.total_doubt,
        )
