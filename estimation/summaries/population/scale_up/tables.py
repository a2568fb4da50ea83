"""The result tables of scaling up."""

from estimation.columns import ESTIMATOR, STATUS, estimated, number, text, whole
from estimation.outputs import Column, TableSpec
from estimation.summaries.population.fields import BY_CLASS, BY_WEIGHT

_CLASS = text("size_class", "The size class.")


def _table(name: str, description: str, amount: str, *only_with: tuple[str, ...]) -> TableSpec:
    keys: tuple[Column, ...] = (ESTIMATOR, _CLASS) if BY_CLASS in only_with else (ESTIMATOR,)
    columns = (
        whole("units", "The units that there are, from `strata`."),
        number("total_size", "Their total size, from `strata`."),
        whole("units_sampled", "The sampled units that the estimate rests on."),
        whole("units_missing", "The sampled units that have no estimate or no stratum, or were excluded."),
        *estimated(f"The estimated {amount} in all units, sampled or not."),
        number("sampling_share", "The share of the variance that comes from which units were drawn."),
        number("degrees_of_freedom", "Of the t distribution that gives the interval."),
        STATUS,
    )
    return TableSpec(
        name,
        description,
        (*keys, *columns),
        asked_by=("scale_up",),
        only_with=only_with,
        keys_from=("trend.time", "scale_up.stratum"),
    )


TABLES = (
    _table(
        "population",
        "The fish in each stratum, and in the whole, where the columns of `scale_up.stratum` are null. With `trend`, "
        "each time has its own rows.",
        "number of fish",
    ),
    _table("population_by_size", "As `population`, for each size class.", "number of fish", BY_CLASS),
    _table("population_biomass", "As `population`, of biomass.", "weight of fish", BY_WEIGHT),
    _table("population_biomass_by_size", "The same, for each size class.", "weight of fish", BY_WEIGHT, BY_CLASS),
)


def table_of(quantity: str, size_class: str | None) -> str:
    return "population" + ("_biomass" if quantity == "biomass" else "") + ("" if size_class is None else "_by_size")
