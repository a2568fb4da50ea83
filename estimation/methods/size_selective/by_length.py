"""Models 1 to 4 of Howard et al. (2019): removal with detection that depends on a lognormal length."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, sici

from estimation.arrays import Floats, Ints, distinct_rows
from estimation.formula.design import INTERCEPT
from estimation.formula.rows import Rows, Values
from estimation.inference.distributions import NegativeBinomial
from estimation.inference.family import ExpectedCounts, Linear
from estimation.inference.parameters import Parameter
from estimation.methods.shared.histories import allot_to_occasions
from estimation.methods.shared.mixtures import Visits
from estimation.methods.size_selective import kernels
from estimation.methods.size_selective.family import SelectiveRemoval
from estimation.methods.size_selective.poisson_lognormal import PoissonLognormal
from estimation.sums import Sum
from estimation.survey.model import Survey

_NODES_PER_SD = 2.2
_REACH = (6.5, 5.5)
"""How many SDs the grid runs below and above the catch's mean log length. The missed fish are the smaller."""
_MOST_NODES = 150


class ByLength(SelectiveRemoval):
    """A fish of length L taken on pass j adds log(f(L) p_j(L) prod_i<j (1 - p_i(L)) / p*), where f is the lognormal
    density and p* the unit's detection over all lengths. An unmeasured fish has L integrated out. `PoissonLognormal`
    adds the rest. Integrals use a fixed grid of lengths, so that the design matrix is fixed too.

    The data are each measured kind's catch on its passes, each visit's unmeasured catch, and each unit's net catch.
    """

    parameters = (
        *SelectiveRemoval.parameters,
        Parameter("length", "identity", "unit", flat_prior=True),
        Parameter("length_spread", "log", "survey", flat_prior=True),
    )

    def __init__(self, survey: Survey, sizes: dict[str, Any]) -> None:
        records = survey.records
        self._visits = Visits.of(survey)
        self.sizes = sizes
        assert records is not None
        assert survey.length_column is not None
        lengths = Rows.of_scope(survey, "record")[0].values(survey.length_column).numbers
        measured = ~np.isnan(lengths) & (records.count > 0)
        taken_on = records.history.argmax(axis=1)
        described = np.column_stack([records.unit, lengths])[measured]
        example, kind = distinct_rows(described)
        kinds = described[example]
        self._kind_unit = kinds[:, 0].astype(np.int64)
        self._logs = np.log(kinds[:, 1])
        catch = np.zeros((len(kinds), len(survey.occasions)))
        unmeasured = np.zeros(survey.made.shape)
        np.add.at(catch, (kind, taken_on[measured]), records.count[measured])
        np.add.at(unmeasured, (records.unit[~measured], taken_on[~measured]), records.count[~measured])
        self._fish = catch.sum(axis=1)
        self._unmeasured = unmeasured.sum(axis=1)
        self._nodes = _grid(self._logs, self._fish, self._kind_unit)

        unit = np.concatenate([self._kind_unit, np.repeat(np.arange(survey.size), len(self._nodes))])
        run, occasion = np.nonzero(survey.made[unit])
        self._bounds = np.searchsorted(run, np.arange(len(unit) + 1))
        self._split = int(self._bounds[len(kinds)])
        self._kind = run[: self._split]
        self._unit = unit[run[: self._split]]
        every_length = Values(np.concatenate([kinds[:, 1], np.tile(np.exp(self._nodes), survey.size)])[run])
        detection = Rows(
            unit[run], survey.covariates, occasion, survey.occasions, given={survey.length_column: every_length}
        )
        units = self._visits.units
        self.rows = {"detection": detection, "length": units, "length_spread": self._visits.whole, "reach_share": units}
        self.stock_unit = units.unit
        visit = survey.visits[self._unit, occasion[: self._split]]
        self._by_visit = Sum(visit, self._visits.occasions.size)
        self._by_unit = Sum(self._kind_unit, survey.size)

        self._caught = survey.counts.sum(axis=1).astype(float)
        netted = 0 if records.stop_net is None else records.stop_net
        self.in_nets = np.bincount(records.unit, records.count * netted, survey.size)[None].astype(float)
        self.in_reach = self._caught - self.in_nets
        self._stock_means = PoissonLognormal(self._caught)
        counts = np.concatenate([catch[survey.made[self._kind_unit]], unmeasured[survey.made]])
        self.observed = np.concatenate([counts, self.in_nets[0]])[None]
        self.piece_counts = np.concatenate([np.maximum(counts, 1), np.ones(survey.size)])
        self.constant = float(gammaln(self._caught + 1).sum() - self._fish @ (self._logs + np.log(2 * np.pi) / 2))

    def evaluate(self, linear: Linear, data: np.ndarray) -> tuple[Floats, Linear]:
        """The pieces are the counts, which WAIC takes fish by fish, and then the units."""
        measured, unmeasured, nets = self._parts(data)
        visit_unit = self._visits.occasions.unit
        split = self._split
        chances, taken, log_taken, _ = kernels.passes(linear["detection"], self._bounds)
        at_nodes = np.ascontiguousarray(taken[:, split:])
        weights = self._weights(linear)
        by_pass = kernels.integrate(at_nodes, weights, self._visits.bounds)
        seen = np.add.reduceat(by_pass, self._visits.bounds[:-1], axis=1)
        log_seen = np.log(seen)
        log_spread = linear["length_spread"]
        level, level_slope = self._stock_means(log_seen)
        shares, slopes = self.share_terms(linear, self._caught - nets, nets)
        precision = np.exp(-2 * log_spread)
        away = self._logs - linear["length"][:, self._kind_unit]
        log_density = -0.5 * precision * away**2 - log_spread - log_seen[:, self._kind_unit]
        pieces = [
            measured * (log_taken[:, :split] + log_density[:, self._kind]),
            unmeasured * (np.log(by_pass) - log_seen[:, visit_unit]),
            level + shares,
        ]

        in_passes = unmeasured / by_pass + ((level_slope - self._caught) / seen)[:, visit_unit]
        in_logs, in_mean, in_spread = kernels.integrate_back(
            at_nodes, weights, self._visits.bounds, self._nodes, linear["length"], in_passes
        )
        in_logs = np.hstack([np.broadcast_to(measured, (len(seen), split)), in_logs])
        slopes["detection"] = kernels.passes_back(chances, in_logs, self._bounds)
        slopes["length"] = precision * (in_mean + self._by_unit.of(self._fish * away))
        slopes["length_spread"] = precision * (in_spread.sum(axis=1) + away**2 @ self._fish)[:, None] - self._fish.sum()
        return np.hstack(pieces), slopes

    def starts(self) -> list[Mapping[str, Floats | float]]:
        mean = np.average(self._logs, weights=self._fish)
        spread = np.log(np.average((self._logs - mean) ** 2, weights=self._fish)) / 2
        return [
            {"detection": logit, "length": mean, "length_spread": spread, "reach_share": 1.0} for logit in (0.0, 1.5)
        ]

    def coefficient_label(self, parameter: str, term: str) -> tuple[str, str, bool]:
        if parameter == "length_spread":
            return "length", "sdlog", True
        if parameter == "length":
            return parameter, "meanlog" if term == INTERCEPT else f"meanlog:{term}", False
        return parameter, term, False

    def detection(self, linear: Linear) -> Floats:
        return 1 - self._escaped(linear).sum(axis=2)

    def missed(self, linear: Linear) -> NegativeBinomial:
        unseen = self._escaped(linear).sum(axis=2)
        return self._stock_means.missed(np.log1p(-unseen), unseen)

    def missed_by_class(self, linear: Linear) -> NegativeBinomial:
        """The grid is fine enough for sinc interpolation, whose integral between any two breaks is exact."""
        escaped = self._escaped(linear)
        missed = self.missed(linear)
        reach = (np.log(self.sizes["size_breaks"])[:, None] - self._nodes) / (self._nodes[1] - self._nodes[0])
        below = 0.5 + sici(np.pi * reach)[0] / np.pi
        shares = np.maximum(escaped @ np.diff(below, axis=0, prepend=0, append=1).T, 0)
        rate = missed.rate[:, :, None] * shares / np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
        return NegativeBinomial(rate.reshape(len(rate), -1), np.repeat(missed.excess, shares.shape[2], axis=1))

    def simulate(self, linear: Linear, random: np.random.Generator) -> np.ndarray:
        """New passes of capture for the same fish."""
        own, by_pass = self._taken(linear)
        measured = allot_to_occasions(self._fish, own, self._bounds[: len(self._fish) + 1], random)
        unmeasured = allot_to_occasions(self._unmeasured, by_pass, self._visits.bounds, random)
        netted = expit(-linear["reach_share"]) if "reach_share" in linear else np.zeros_like(linear["length"])
        return np.hstack([measured, unmeasured, random.binomial(self._caught.astype(np.int64), netted)], dtype=float)

    def cells(self, linear: Linear, data: np.ndarray) -> ExpectedCounts:
        own, by_pass = self._taken(linear)
        measured, unmeasured, _ = self._parts(data)
        visits = self._visits
        of_kind = self._fish / np.add.reduceat(own, self._bounds[: len(self._fish)], axis=1)
        of_unit = self._unmeasured / np.add.reduceat(by_pass, visits.bounds[:-1], axis=1)
        expected = self._by_visit.of(own * of_kind[:, self._kind]) + by_pass * of_unit[:, visits.occasions.unit]
        observed = self._by_visit.of(measured) + unmeasured
        return ExpectedCounts(
            visits.occasions.unit, {"occasion": visits.occasion_labels()}, observed, expected, expected
        )

    def _parts(self, data: np.ndarray) -> tuple[Floats, Floats, Floats]:
        return data[:, : self._split], data[:, self._split : -len(self._caught)], data[:, -len(self._caught) :]

    def _weights(self, linear: Linear) -> Floats:
        return kernels.node_weights(self._nodes, linear["length"], linear["length_spread"])

    def _taken(self, linear: Linear) -> tuple[Floats, Floats]:
        """The chance of being taken on each pass, for each measured kind and for a unit's fish of any length."""
        own, at_nodes = np.hsplit(kernels.passes(linear["detection"], self._bounds)[1], [self._split])
        return own, kernels.integrate(np.ascontiguousarray(at_nodes), self._weights(linear), self._visits.bounds)

    def _escaped(self, linear: Linear) -> Floats:
        """(batch, units, nodes): the share of a unit's fish that are of each length and are never caught."""
        weights = self._weights(linear)
        escaped = kernels.passes(linear["detection"], self._bounds)[3][:, self._bounds[len(self._fish) + 1 :] - 1]
        return weights * escaped.reshape(weights.shape)


def _grid(logs: Floats, fish: Floats, unit: Ints) -> Floats:
    """Even steps in log length. On a smooth, bell-shaped integrand the trapezoid rule converges exponentially."""
    mean = np.average(logs, weights=fish)
    spread = np.sqrt(np.average((logs - mean) ** 2, weights=fish))
    counts = np.bincount(unit, fish)
    within = (
        fish @ (logs - (np.bincount(unit, fish * logs) / counts)[unit]) ** 2 / (fish.sum() - np.count_nonzero(counts))
    )
    step = np.fmin(spread, np.sqrt(within) or spread) / _NODES_PER_SD
    return mean + spread * np.linspace(-_REACH[0], _REACH[1], min(int(sum(_REACH) * spread / step) + 2, _MOST_NODES))
