"""The result tables that describe fitted models."""

from estimation.columns import MODEL, OCCASION, PARAMETER, STATUS, TERM, estimated, number, text, whole
from estimation.outputs import TableSpec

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
