"""The result tables that methods share."""

from estimation.outputs import Column, TableSpec


def text(name: str, description: str) -> Column:
    return Column(name, "text", description)


def whole(name: str, description: str) -> Column:
    return Column(name, "integer", description)


def number(name: str, description: str) -> Column:
    return Column(name, "number", description)


def estimated(description: str) -> tuple[Column, ...]:
    """An estimate with its standard error and interval."""
    return (
        number("estimate", description),
        number("se", "Its standard error, or posterior standard deviation."),
        number("lower", "The interval's lower limit."),
        number("upper", "The interval's upper limit; null if there is none."),
    )


def limited(name: str, description: str) -> tuple[Column, ...]:
    """A further quantity with its interval."""
    return (
        number(name, description),
        number(f"{name}_lower", f"The lower limit of `{name}`."),
        number(f"{name}_upper", f"The upper limit of `{name}`."),
    )


STATUS = text("status", "`ok`, or a code for why the estimate is doubtful or null.")
MODEL = text("model", "The model's name.")
PARAMETER = text("parameter", "What the formula predicts, such as `abundance` or `detection`.")
TERM = text("term", "The term's name.")
ESTIMATOR = text("estimator", "The estimator, for methods that have several.")
CAUGHT = whole("caught", "The least number of fish known to be present.")
MEDIAN = number("median", "The posterior median.")
OCCASION = text("occasion", "The occasion.")
DENSITY = limited("density", "Fish per unit of `area`, where that is given.")

ABUNDANCE = TableSpec(
    "abundance",
    "The number of fish in each unit.",
    (
        CAUGHT,
        *estimated("The estimated number of fish."),
        number("detection", "The chance that a fish is caught or seen on at least one occasion."),
        *DENSITY,
        STATUS,
    ),
    keyed="unit",
)

TOTALS = TableSpec(
    "totals",
    "Abundance summed over all units (where the `totals_by` columns are null) and by `totals_by`.",
    (
        ESTIMATOR,
        whole("units", "The number of units, with or without an estimate."),
        whole("units_missing", "The units that have no estimate, or were excluded, and so are not in the sum."),
        CAUGHT,
        *estimated("The summed abundance."),
        *DENSITY,
        STATUS,
    ),
    keyed="stratum",
)

MODELS = TableSpec(
    "models",
    "The candidate models, best first.",
    (
        MODEL,
        text("abundance", "The abundance formula."),
        text("detection", "The detection formula."),
        text("presence", "The presence formula."),
        text("reach_share", "The formula for the share taken in the reach."),
        text("mixture", "The distribution of abundance."),
        whole("parameters", "The number of coefficients, dispersions and standard deviations."),
        number("log_likelihood", "At its maximum, with all constants."),
        number("aicc", "Akaike's criterion with the small-sample correction."),
        text("criterion", "What the models are ranked by."),
        number("criterion_value", "The criterion's value."),
        number("delta", "The criterion less the best model's; null for a model that is not ranked."),
        number("weight", "The model's share of the support."),
        STATUS,
    ),
)

COEFFICIENTS = TableSpec(
    "coefficients",
    "Each model's coefficients, on the link scale.",
    (
        MODEL,
        PARAMETER,
        TERM,
        *estimated("The estimate, or the posterior mean."),
        number("rhat", "The rank-normalised split R-hat of a posterior."),
        number("ess", "The bulk effective sample size of a posterior."),
        number("inclusion", "The posterior probability that the term is in the model."),
    ),
)

IMPORTANCE = TableSpec(
    "importance",
    "The support for each term.",
    (
        PARAMETER,
        TERM,
        number("weight", "The summed weight of the models that hold the term."),
        whole("models", "The number of ranked models that hold it."),
    ),
)

GOODNESS_OF_FIT = TableSpec(
    "goodness_of_fit",
    "The observed data set against data simulated from a model.",
    (
        MODEL,
        text("purpose", "`test` for the top model's, `c_hat` for QAIC's, or `posterior_predictive`."),
        text("statistic", "The measure of discrepancy."),
        number("observed", "Its value for the observed data."),
        number("expected", "Its mean over simulated data."),
        number("c_hat", "Observed over expected, and at least 1."),
        number("p_value", "The share of simulated data that fit at least as badly."),
        whole("replicates", "The number of simulated data sets."),
        whole("failed", "Those that could not be refitted, and were left out."),
    ),
)

RESIDUALS = TableSpec(
    "residuals",
    "Each count against the top model's expectation.",
    (
        OCCASION,
        text("cell", "Which fish of the occasion are counted."),
        whole("observed", "The count."),
        number("expected", "Its expectation."),
        number("residual", "The difference over its standard deviation."),
    ),
    keyed="unit",
)

EFFECTS = TableSpec(
    "effects",
    "Response curves of the top model: one covariate varies, other numbers at their means, factors at baseline.",
    (
        MODEL,
        PARAMETER,
        text("covariate", "The covariate that varies."),
        number("value", "Its value, on its own scale."),
        text("level", "Its level, if it is a factor."),
        *estimated("The expected abundance, or the probability."),
    ),
)

SAMPLING = TableSpec(
    "sampling",
    "How each model's sampler did.",
    (
        MODEL,
        whole("chains", "The number of chains."),
        whole("draws", "The draws in each, after tuning."),
        number("greatest_rhat", "Over the coefficients and standard deviations."),
        number("least_ess", "Over the same."),
        whole("divergences", "The draws that diverged."),
        number("gradients_per_draw", "The sampler's effort."),
        STATUS,
    ),
)

RANKING_TABLES = (MODELS, COEFFICIENTS, IMPORTANCE, GOODNESS_OF_FIT, RESIDUALS, EFFECTS)
