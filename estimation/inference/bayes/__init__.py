"""Bayesian inference for any family: NUTS on the marginal likelihood, with random intercepts in any predictor."""
