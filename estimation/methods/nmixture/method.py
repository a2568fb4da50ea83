"""Binomial N-mixture models for repeated counts, and habitat suitability (Som et al. 2018)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from estimation import codes
from estimation.arrays import Columns, Ints
from estimation.columns import STATUS
from estimation.formula.parser import parse
from estimation.inference.candidates import Candidate
from estimation.inference.detection_checks import Check
from estimation.inference.family import Family
from estimation.inference.fitted import FittedModel, Inference
from estimation.inference.intervals import critical_value, summarise
from estimation.inference.stored import StoredModel
from estimation.methods.base import WarmUp
from estimation.methods.nmixture.family import RepeatedCounts
from estimation.methods.shared.mixture_method import MixtureMethod, MixtureSchema
from estimation.methods.shared.mixtures import Visits
from estimation.methods.shared.passes import BETWEEN_UNITS, between_passes, most_passes
from estimation.methods.shared.predictions import SUITABILITY, log_empty, suitability_curves
from estimation.methods.shared.warm_up import BRIEFLY_SAMPLED, THREE_COUNTS, UNIT_ROWS
from estimation.outputs import TableSpec, stack
from estimation.presentation.layout import Drawer, Section
from estimation.problems import Notice
from estimation.runtime import Runtime
from estimation.summaries.draws import draw_count
from estimation.summaries.findings import Findings
from estimation.survey.model import Needs, Survey

CONFOUNDED = codes.status(
    "confounded", "The counts can hardly tell many fish seen rarely from few fish seen often. Use them as an index."
)

_BETWEEN_VISITS = Check("visits", parse("~ (1 | unit:occasion)"))
_MOST_CHECKED = 20
_UNSURE_LOG_ABUNDANCE = 0.35
"""With a standard error beyond this, abundance is not known to within a factor of two."""


class NMixtureSchema(MixtureSchema):
    pass


class NMixture(MixtureMethod):
    name = "nmixture"
    title = "Abundance from repeated counts"
    summary = "Abundance and habitat suitability from repeated counts of unmarked fish."
    description = "Abundance and detection were modelled from repeated counts with binomial N-mixtures."
    citation = (
        "Som, N. A., R. W. Perry, E. C. Jones, K. De Julio, P. Petros, W. D. Pinnix, and D. L. Rupert. 2018. "
        "N-mix for fish: estimating riverine salmonid habitat selection via N-mixture models. "
        "Canadian Journal of Fisheries and Aquatic Sciences."
    )
    schema = NMixtureSchema
    tables = (
        *MixtureMethod.tables,
        TableSpec("suitability", "The top model's suitability of each sampled unit.", (*SUITABILITY, STATUS), "unit"),
    )
    warm_up = WarmUp({**THREE_COUNTS, "abundance": "~ (1 | site) + (1 | unit)", **BRIEFLY_SAMPLED}, UNIT_ROWS)
    staged_criterion = "qaic"

    @classmethod
    def figures(cls) -> Mapping[Section, Sequence[Drawer]]:
        from estimation.methods.shared.model_figures import curve_titles, model_figures, response_curves

        titles = {"suitability": "Habitat suitability", **curve_titles(RepeatedCounts.parameters)}
        return model_figures(RepeatedCounts.parameters, partial(response_curves, titles=titles))

    def table_needs(self) -> Needs:
        return Needs(frozenset({"wide", "long", "fish"}))

    def caught(self, survey: Survey) -> Ints:
        return survey.counts.max(axis=1, initial=0)

    def default_sets(self, survey: Survey) -> Sequence[Sequence[Mapping[str, str]]]:
        plain = self.default_models()
        if most_passes(survey) < 2:
            return [plain]
        return [[{**each, "detection": str(_BETWEEN_VISITS.addition)} for each in plain], plain]

    def detection_checks(self, survey: Survey) -> list[Check]:
        if most_passes(survey) < 2 or survey.size < 2:
            return []
        return [_BETWEEN_VISITS, BETWEEN_UNITS, *between_passes(survey, removal=False)]

    def families(self, survey: Survey) -> Callable[[Candidate], Family]:
        visits = Visits.of(survey)
        counts = survey.counts[survey.made].astype(float)
        return lambda candidate: RepeatedCounts(visits, counts, candidate.mixture)

    def response_curves(self, model: StoredModel) -> Columns:
        return stack([super().response_curves(model), suitability_curves(model, self.level, self.seed)])

    def seconds(self, survey: Survey) -> float:
        return 3 * super().seconds(survey)

    def doubted(self, survey: Survey, inference: Inference) -> Inference:
        inference = super().doubted(survey, inference)
        top, *others = inference.models
        if survey.made.sum(axis=1).max() > 1 and not any(map(self._confounded, inference.models[:_MOST_CHECKED])):
            return inference
        if top.stored.status == codes.OK:
            top = replace(top, stored=replace(top.stored, status=CONFOUNDED))
        message = (
            "Abundance and detection cannot be told apart in these counts: only their product is well known "
            "(Barker et al. 2017). More visits, or a calibration against marked fish, would separate them."
        )
        return replace(
            inference,
            models=[top, *others],
            statuses=np.where(inference.statuses == codes.OK, CONFOUNDED, inference.statuses),
            notices=[Notice(CONFOUNDED, message, {"model": top.candidate.name}), *inference.notices],
        )

    def abundance(self, survey: Survey, inference: Inference, runtime: Runtime) -> Findings:
        findings = super().abundance(survey, inference, runtime)
        suitability = {**survey.key_columns(), **self._suitability(inference.models[0]), "status": inference.statuses}
        return replace(findings, tables={**findings.tables, "suitability": suitability})

    def _confounded(self, fitted: FittedModel) -> bool:
        """Whether the overall level of abundance is unsure, and moves against that of detection.

        With a and d the mean log abundance and mean logit of detection, -Cov(a, d) / SD(d) is the part of a's standard
        error that is owed to d.
        """
        model = fitted.model
        if fitted.root is None:
            vectors = fitted.sample(400, np.random.default_rng(self.seed))
        elif not fitted.root.size:
            return False
        else:
            errors = fitted.root.T * np.sqrt(fitted.root.shape[1])
            vectors = fitted.vector[: model.size] + np.vstack([errors, -errors])
        linears = (model.linear(vectors[batch]) for batch in model.batches(len(vectors)))
        levels = np.hstack([[each["abundance"].mean(axis=1), each["detection"].mean(axis=1)] for each in linears])
        covariance = np.cov(levels, ddof=0)
        return bool(-covariance[0, 1] / np.sqrt(covariance[1, 1]) > _UNSURE_LOG_ABUNDANCE)

    def _suitability(self, member: FittedModel) -> Columns:
        """Suitability is 1 - P(N = 0) (Som et al. 2018). A posterior is summarised.

        Under maximum likelihood the interval is normal on the scale of log(-log P(N = 0)), which is the link of a
        Poisson.
        """
        random = np.random.default_rng(self.seed)
        model = member.model
        units = model.predictors["abundance"].rows.size
        vectors = member.balanced(random) if member.draws is None else member.sample(draw_count(units) // 2, random)
        empty = np.concatenate([log_empty(model.linear(vectors[batch])) for batch in model.batches(len(vectors))])
        if member.draws is not None:
            return summarise(-np.expm1(empty), self.level).named("suitability")
        centre = -log_empty(member.linear)[0]
        margin = critical_value(self.level) * np.log(-empty).std(axis=0)
        limits = {"": 1, "_lower": np.exp(-margin), "_upper": np.exp(margin)}
        return {f"suitability{suffix}": -np.expm1(-centre * factor) for suffix, factor in limits.items()}
