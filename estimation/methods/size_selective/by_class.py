"""Model 5 of Howard et al. (2019): removal by size class, with the reach and the stop net as separate catches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, gammaln

from estimation.arrays import Floats
from estimation.formula.rows import Rows, Values
from estimation.inference.distributions import NegativeBinomial
from estimation.inference.family import ExpectedCounts, Linear
from estimation.methods.shared.histories import allot_to_occasions
from estimation.methods.size_selective import kernels
from estimation.methods.size_selective.family import SelectiveRemoval
from estimation.methods.size_selective.poisson_lognormal import PoissonLognormal
from estimation.sums import sum_runs
from estimation.survey.model import Survey


class ByClass(SelectiveRemoval):
    """A stock is a unit's size class. The data are the reach's catch on each of its passes, then the net's.

        reach_j ~ Poisson(lambda s pi_j),    net_j ~ Poisson(lambda (1 - s) pi_j),    pi_j = p_j prod_{i<j} (1 - p_i)

    With n fish caught, p* = sum_j pi_j, and lambda integrated out, a stock's log-likelihood is

        sum_j (reach_j + net_j) log pi_j - n log p* + g(log p*) + reach log s + net log(1 - s) + constant,

    where g is `PoissonLognormal`.
    """

    def __init__(self, survey: Survey, sizes: dict[str, Any]) -> None:
        classes = max(len(survey.size_classes), 1)
        records = survey.records
        self.stock_unit = np.repeat(np.arange(survey.size), classes)
        self.sizes = sizes
        made = survey.made[self.stock_unit]
        self._bounds = np.concatenate([[0], np.cumsum(made.sum(axis=1))])
        self._stock, occasion = np.nonzero(made)
        stocks = Rows(self.stock_unit, survey.covariates, occasions=survey.occasions)
        if survey.size_class_column:
            stocks = stocks.having(
                survey.size_class_column, Values(np.arange(len(made)) % classes * 1.0, survey.size_classes)
            )
        self.rows = {"reach_share": stocks, "detection": replace(stocks.take(self._stock), occasion=occasion)}

        catch = np.zeros((2, *made.shape))
        if records is None:
            catch[0] = survey.counts
        else:
            net = np.zeros_like(records.unit) if records.stop_net is None else records.stop_net.astype(int)
            stock = records.unit * classes + (0 if records.size_class is None else records.size_class)
            np.add.at(catch, (net, stock, records.history.argmax(axis=1)), records.count)
        self._nets = records is not None and records.stop_net is not None
        self.observed = catch[:, made].reshape(1, -1)
        self.in_reach = catch[0].sum(axis=1)[None]
        self.in_nets = catch[1].sum(axis=1)[None]
        self._caught = self.in_reach + self.in_nets
        self._poisson_lognormal = PoissonLognormal(self._caught[0])
        self.constant = float(gammaln(self._caught + 1).sum() - gammaln(catch + 1).sum())

        names = np.array(survey.size_classes or ["all fish"], dtype=object)[self._stock % classes]
        places = ("in the reach", "in the net") if self._nets else ()
        self._labels = {
            "occasion": np.repeat(survey.occasion_labels[occasion], len(places) or 1),
            "cell": np.column_stack([names + f" {place}" for place in places]).ravel() if places else names,
        }

    def evaluate(self, linear: Linear, data: np.ndarray) -> tuple[Floats, Linear]:
        reach, nets = np.hsplit(data, 2)
        passes = kernels.passes(linear["detection"], self._bounds)
        detected = self._by_stock(passes.taken)
        log_marginal, marginal_slope = self._poisson_lognormal(np.log(detected))
        reach_terms, slopes = self.reach_log_likelihood(linear, self._by_stock(reach), self._by_stock(nets))
        catch = reach + nets
        multinomial = self._by_stock(catch * passes.log_taken) - self._caught * np.log(detected)
        pieces = multinomial + log_marginal + reach_terms
        grad_detected = (marginal_slope - self._caught) / detected
        grad_log_taken = catch + grad_detected[:, self._stock] * passes.taken
        return pieces, {**slopes, "detection": kernels.passes_gradient(passes.capture, grad_log_taken, self._bounds)}

    def starts(self) -> list[Mapping[str, Floats | float]]:
        return [{"detection": logit, "reach_share": 1.0} for logit in (0.0, 1.5)]

    def missed(self, linear: Linear) -> NegativeBinomial:
        passes = kernels.passes(linear["detection"], self._bounds)
        log_detected = np.log(self._by_stock(passes.taken))
        undetected = passes.remaining[:, self._bounds[1:] - 1]
        return self._poisson_lognormal.missed(log_detected, undetected)

    def missed_by_class(self, linear: Linear) -> NegativeBinomial:
        return self.missed(linear)

    def detection(self, linear: Linear) -> Floats:
        """Of the unit's fish, at their estimated mix of sizes."""
        detected = self._by_stock(kernels.passes(linear["detection"], self._bounds).taken)
        fish = self._caught + self.missed(linear).mean
        return sum_runs(detected * fish, self.stock_unit) / sum_runs(fish, self.stock_unit)

    def simulate(self, linear: Linear, random: np.random.Generator) -> np.ndarray:
        taken = kernels.passes(linear["detection"], self._bounds).taken
        catch = allot_to_occasions(self._caught[0], taken, self._bounds, random)
        reach = random.binomial(catch, self._share(linear))
        return np.hstack([reach, catch - reach], dtype=float)

    def cells(self, linear: Linear, data: np.ndarray) -> ExpectedCounts:
        taken = kernels.passes(linear["detection"], self._bounds).taken
        share = self._share(linear)
        expected = taken * (self._caught / self._by_stock(taken))[:, self._stock]
        observed = np.hsplit(data, 2)[0]
        if self._nets:
            expected = np.stack([expected * share, expected * (1 - share)], axis=2).reshape(len(taken), -1)
            observed = np.stack(np.hsplit(data, 2), axis=2).reshape(len(data), -1)
        return ExpectedCounts(
            np.repeat(self.stock_unit[self._stock], 1 + self._nets), self._labels, observed, expected, expected
        )

    def _share(self, linear: Linear) -> Floats | float:
        return expit(linear["reach_share"])[:, self._stock] if self._nets else 1.0

    def _by_stock(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._bounds[:-1], axis=1)
