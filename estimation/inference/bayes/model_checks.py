"""WAIC and the posterior predictive check."""

import numpy as np
from scipy.special import logsumexp, ndtri

from estimation import codes
from estimation.arrays import Columns, Floats
from estimation.inference.bayes.log_posterior import LogPosterior
from estimation.inference.bayes.posterior import Posterior
from estimation.inference.goodness_of_fit import discrepancy
from estimation.inference.model import Model
from estimation.inference.random_draws import evenly
from estimation.runtime import Runtime

WAIC_UNRELIABLE = codes.warning("waic_unreliable", "A few units sway the posterior so much that WAIC is rough.")

_DRAWS = 1_000
_INTEGRATED_DRAWS = 100
_NODES = 48
_WIDER = 1.1
"""How much wider than a standard normal the importance sampler is."""
_PREDICTIVE_DRAWS = 1_000


def waic(pointwise: Floats, counts: Floats | float = 1.0) -> tuple[float, Floats]:
    """WAIC from (draws, pieces) of log-likelihood, and each piece's penalty (Watanabe 2010).

        WAIC = -2 sum_i (log mean_s L_is - var_s log L_is)

    This is the variance form of Gelman, Hwang and Vehtari (2014). A piece that stands for `counts` identical fish is
    taken fish by fish.
    """
    pointwise = pointwise / counts
    penalties = pointwise.var(axis=0, ddof=1)
    log_predictive_density = logsumexp(pointwise, axis=0) - np.log(len(pointwise))
    value = -2 * np.sum(counts * (log_predictive_density - penalties))
    return float(value), penalties


def pointwise_likelihood(log_posterior: LogPosterior, posterior: Posterior, seed: int, runtime: Runtime) -> Floats:
    """Each unit's log-likelihood at some draws, with any random effects of its own integrated out.

    Conditional on those, a unit would be predicted from itself. The integral is by importance sampling from a proposal
    q:

        L_i = mean_m L_i(u_m) p(u_m | sd) / q(u_m)

    Every draw uses the same normals, so the integration's noise does not pass for posterior variance.
    """
    model = log_posterior.model
    vectors = posterior.vectors.reshape(-1, posterior.vectors.shape[2])
    local = [(at, term) for at, term in enumerate(model.random_terms) if term.local]
    if not local:
        vectors = vectors[evenly(len(vectors), _DRAWS)].astype(float)
        return np.concatenate([_pieces(model, vectors[batch]) for batch in model.batches(len(vectors))])

    random = np.random.default_rng([seed, 5])
    observation_level = list(log_posterior.observation_level.values())
    effect_unit = np.concatenate(
        [np.zeros(0, int), *(model.predictors[name].rows.unit for name in log_posterior.observation_level)]
    )
    normals = {term: _latin_hypercube(random, len(term.labels)) for _, term in local if term not in observation_level}
    standard = _WIDER * _latin_hypercube(random, len(effect_unit))
    minus_log_proposal = np.array(
        [np.bincount(effect_unit, 0.5 * (row / _WIDER) ** 2 + np.log(_WIDER)) for row in standard]
    )

    pointwise = []
    all_sds = posterior.sds.reshape(len(vectors), -1)
    for done, draw in enumerate(evenly(len(vectors), _INTEGRATED_DRAWS)):
        runtime.progress(done / _INTEGRATED_DRAWS, "Integrating out the units' own effects")
        sds = all_sds[draw]
        nodes = np.tile(vectors[draw].astype(float), (_NODES, 1))
        for at, term in local:
            nodes[:, term.place] = 0.0 if term in observation_level else sds[at] * normals[term]
        linear = model.linear(nodes)
        log_weights = np.zeros(1)
        if observation_level:
            observation_sds = np.array([sds[model.random_terms.index(term)] for term in observation_level])
            log_weights = log_posterior.add_observation_effects(linear, observation_sds, standard) + minus_log_proposal
        pieces = model.family.evaluate(linear, model.family.observed)[0]
        pointwise.append(logsumexp(pieces + log_weights, axis=0) - np.log(_NODES))
    return np.array(pointwise)


def predictive_check(model: Model, vectors: Floats, statistic: str, replicates: int | None, seed: int) -> Columns:
    """The posterior predictive p-value, P(D(simulated, theta) >= D(observed, theta)) over draws of theta.

    D is the discrepancy that `statistic` names (Gelman, Meng and Stern 1996).
    """
    random = np.random.default_rng([seed, 6])
    family = model.family
    vectors = vectors[evenly(len(vectors), replicates or _PREDICTIVE_DRAWS)]
    observed = np.empty(len(vectors))
    simulated = np.empty(len(vectors))
    for batch in model.batches(len(vectors)):
        linear = model.linear(vectors[batch].astype(float))
        observed[batch] = discrepancy(
            family, linear, np.repeat(family.observed, batch.stop - batch.start, 0), statistic
        )
        simulated[batch] = discrepancy(family, linear, family.simulate(linear, random), statistic)
    return predictive_row(model.candidate.name, statistic, observed, simulated)


def predictive_row(model: str, statistic: str, observed: Floats, simulated: Floats) -> Columns:
    return {
        "model": model,
        "purpose": "posterior_predictive",
        "statistic": statistic,
        "observed": observed.mean(),
        "expected": simulated.mean(),
        "c_hat": max(observed.mean() / simulated.mean(), 1.0),
        "p_value": float(np.mean(simulated >= observed)),
        "replicates": len(observed),
        "failed": 0,
    }


def _pieces(model: Model, vectors: Floats) -> Floats:
    return model.family.evaluate(model.linear(vectors), model.family.observed)[0]


def _latin_hypercube(random: np.random.Generator, size: int) -> Floats:
    """(nodes, size): a Latin hypercube of standard normals."""
    strata = random.permuted(np.tile(np.arange(_NODES), (size, 1)), axis=1).T
    return np.ascontiguousarray(ndtri((strata + random.uniform(0.01, 0.99, strata.shape)) / _NODES))
