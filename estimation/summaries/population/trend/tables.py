"""The result tables of trends."""

from estimation.columns import ESTIMATOR, STATUS, estimated, number, text, whole
from estimation.outputs import TableSpec

_CLASS = text("size_class", "The size class.")
_TREND = (
    whole("sites", "The sites that have an estimate at some time."),
    whole("times", "The years, or other times, that have an estimate."),
    number("first_time", "The first of those times."),
    number("last_time", "The last of them."),
    whole("units", "The units that the trend rests on."),
    whole("units_missing", "The units that have no estimate or no site, or were excluded."),
    number("change", "The change in percent per unit of time, or per year if the time is a date."),
    number("se", "Its standard error."),
    number("lower", "The interval's lower limit."),
    number("upper", "The interval's upper limit."),
    number("decline_confidence", "The confidence, from 0 to 1, that the change is a decline."),
    number("degrees_of_freedom", "Of the t distribution that gives the interval."),
    number("site_sd", "The standard deviation between sites, on the log scale."),
    number("time_sd", "That of the good and bad years about the trend."),
    number("visit_sd", "That of what is left in one site and year, beyond chance."),
    STATUS,
)
_INDEX = (
    whole("sites", "The sites that have an estimate at this time."),
    *estimated("What the trend follows, at a typical sampled site: fish or biomass, per area if there is one."),
    number("trend_line", "The fitted trend at this time."),
    STATUS,
)

TABLES = (
    TableSpec("trend", "The change over time.", (ESTIMATOR, *_TREND), asked_by=("trend",)),
    TableSpec(
        "index",
        "A typical site at each time. It has the column of `trend.time`, which holds the year if that is a date.",
        (ESTIMATOR, *_INDEX),
        asked_by=("trend",),
        keys_from=("trend.time",),
    ),
    TableSpec(
        "trend_by_site",
        "Each site's own trend. It has the columns of `trend.site`.",
        (ESTIMATOR, *_TREND),
        asked_by=("trend.by_site",),
        keys_from=("trend.site",),
    ),
    TableSpec(
        "trend_by_region",
        "Each region's trend. It has the columns of `trend.region`.",
        (ESTIMATOR, *_TREND),
        asked_by=("trend.region",),
        keys_from=("trend.region",),
    ),
    TableSpec("trend_by_size", "Each size class's trend.", (ESTIMATOR, _CLASS, *_TREND), asked_by=("trend.by_size",)),
    TableSpec(
        "index_by_size",
        "Each size class's index. It has the column of `trend.time`.",
        (ESTIMATOR, _CLASS, *_INDEX),
        asked_by=("trend.by_size",),
        keys_from=("trend.time",),
    ),
)
