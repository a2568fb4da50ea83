"""What the two N-mixture methods share: their fields, their tables and their draws of abundance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from estimation import codes
from estimation.columns import MEDIAN, number
from estimation.inference.candidates import NEGATIVE_BINOMIAL, POISSON
from estimation.inference.fitted import Inference
from estimation.inference.intervals import tails
from estimation.inference.parameters import Parameter
from estimation.inference.tables import RANKING_TABLES, SAMPLING
from estimation.methods.base import EXCLUDED
from estimation.methods.shared.formula_method import FormulaMethod
from estimation.methods.shared.hidden_dispersion import hidden_dispersion
from estimation.methods.shared.missed_fish import ModelDraws, modelled_abundance
from estimation.methods.shared.mixtures import MixtureFamily
from estimation.methods.shared.model_fields import (
    BayesianFields,
    LikelihoodSchema,
    MixtureFields,
    MixtureModelSchema,
    PredictionFields,
    model_list,
)
from estimation.methods.shared.predictions import PREDICTIONS
from estimation.outputs import TableSpec
from estimation.runtime import Runtime
from estimation.summaries.abundance import ABUNDANCE
from estimation.summaries.findings import Findings
from estimation.summaries.totals import TOTALS
from estimation.survey.model import Survey


class MixtureSchema(LikelihoodSchema, MixtureFields, BayesianFields, PredictionFields):
    models = model_list(MixtureModelSchema)


class MixtureMethod(FormulaMethod):
    tables: ClassVar[tuple[TableSpec, ...]] = (
        ABUNDANCE.plus(
            MEDIAN,
            number("plugin_lower", "The empirical Bayes lower limit with the parameters held fixed; too narrow."),
            number("plugin_upper", "The matching upper limit."),
        ),
        TOTALS,
        *RANKING_TABLES,
        SAMPLING,
        PREDICTIONS,
        EXCLUDED,
    )

    has_random_effects = True

    def parameters(self) -> Sequence[Parameter]:
        return MixtureFamily.parameters

    def default_models(self) -> Sequence[Mapping[str, str]]:
        return [{"name": mixture, "mixture": mixture} for mixture in (POISSON, NEGATIVE_BINOMIAL)]

    def doubted(self, survey: Survey, inference: Inference) -> Inference:
        top = inference.models[0]
        chosen_by_user = top.stored.mixture == POISSON and not self.uses_defaults
        notices = hidden_dispersion(top) if chosen_by_user and top.stored.status == codes.OK else []
        return replace(inference, notices=[*inference.notices, *notices])

    def abundance(self, survey: Survey, inference: Inference, runtime: Runtime) -> Findings:
        caught = self.caught(survey)
        top, *others = inference.models
        draws = ModelDraws(inference, np.arange(survey.size), caught, self.level, self.seed, runtime)
        limits = {}
        if not others and top.root is not None:
            for name, tail in zip(("plugin_lower", "plugin_upper"), tails(self.level), strict=True):
                limits[name] = caught + draws.at_estimates[0].quantile(tail)[0]
        return Findings([modelled_abundance(survey, caught, draws, **limits)])
