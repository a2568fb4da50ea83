"""The result tables of size classes and biomass."""

from estimation.columns import CAUGHT, DENSITY, ESTIMATOR, MEDIAN, STATUS, estimated, limited, number, text, whole
from estimation.outputs import TableSpec

BY_CLASS = ("size_breaks", "columns.size_class")
BY_WEIGHT = ("columns.weight", "length_weight")
_CLASS = text("size_class", "The size class.")
_FISH = (CAUGHT, *estimated("The estimated number of fish."), MEDIAN, *DENSITY, STATUS)
_WEIGHT = (
    number("caught_weight", "The weight of the catch, with the curve's weights for the fish that were not weighed."),
    *estimated("The estimated weight of all the fish, in the unit of `weight`."),
    *limited("density", "Weight per unit of `area`, where that is given."),
    STATUS,
)

ABUNDANCE_BY_SIZE = TableSpec(
    "abundance_by_size",
    "The number of fish of each size class in each unit. `caught` includes its share of the unmeasured fish.",
    (ESTIMATOR, _CLASS, *_FISH),
    "unit",
    BY_CLASS,
)
TOTALS_BY_SIZE = TableSpec(
    "totals_by_size",
    "The same, summed over the units that have an estimate.",
    (ESTIMATOR, _CLASS, *_FISH),
    None,
    BY_CLASS,
)
BIOMASS_TABLES = (
    TableSpec(
        "length_weight",
        "The curve ln W = log_a + b ln L, in natural logarithms.",
        (
            number("log_a", "The intercept, fitted by least squares or given."),
            number("log_a_se", "Its standard error, if it was fitted."),
            number("b", "The slope."),
            number("b_se", "Its standard error, if it was fitted."),
            number("residual_sd", "The standard deviation of ln W about the curve."),
            whole("sample_size", "The fish that it was fitted to."),
            whole("set_aside", "The weights that were too far from it to use. Warnings name their rows."),
            STATUS,
        ),
        None,
        BY_WEIGHT,
    ),
    TableSpec("biomass", "The weight of the fish in each unit.", (ESTIMATOR, *_WEIGHT), "unit", BY_WEIGHT),
    TableSpec(
        "biomass_by_size",
        "The weight of each size class in each unit. It is empty if there are no classes.",
        (ESTIMATOR, _CLASS, number("mean_weight", "The mean weight of the class's catch in the unit."), *_WEIGHT),
        "unit",
        BY_WEIGHT,
    ),
    TableSpec(
        "biomass_totals",
        "Biomass summed over all units (where the `totals_by` columns are null) and by `totals_by`.",
        (ESTIMATOR, *_WEIGHT),
        "stratum",
        BY_WEIGHT,
    ),
    TableSpec(
        "biomass_totals_by_size", "The same for each size class.", (ESTIMATOR, _CLASS, *_WEIGHT), "stratum", BY_WEIGHT
    ),
)


def size_tables(also_asked_by: tuple[str, ...]) -> tuple[TableSpec, ...]:
    """Every table. Those that describe the fish exist when these fields are given, or any of their own."""
    asked_by = (*also_asked_by, *BY_WEIGHT, "psd")
    mean_sizes = TableSpec(
        "mean_sizes",
        "What each unit's fish are like, corrected for detection.",
        (
            ESTIMATOR,
            *limited("mean_length", "The mean length of all the unit's fish."),
            *limited("mean_weight", "Their mean weight."),
            *limited("psd", "The percentage of stock-length fish that are of quality length, with `psd`."),
            whole("weighed", "The fish that were weighed."),
            number("fulton_k", "Their mean of Fulton's condition, 100,000 W / L^3 in grams and millimetres."),
            number("relative_weight", "Their mean weight as a percentage of the `standard_weight`."),
            STATUS,
        ),
        "unit",
        asked_by,
    )
    length_bins = TableSpec(
        "length_bins",
        "The length frequency of all units together, and the weights at each length. Empty bins are left out.",
        (
            ESTIMATOR,
            number("length_from", "The bin holds this length."),
            number("length_to", "The bin ends just below this length."),
            whole("caught", "The fish that were measured."),
            number("estimate", "The fish that they stand for."),
            whole("weighed", "Those that were also weighed."),
            number("weighed_length", "Their mean length."),
            number("mean_weight", "Their mean weight."),
            number("least_weight", "The least of their weights."),
            number("greatest_weight", "The greatest."),
        ),
        None,
        asked_by,
    )
    return (ABUNDANCE_BY_SIZE, TOTALS_BY_SIZE, *BIOMASS_TABLES, mean_sizes, length_bins)
