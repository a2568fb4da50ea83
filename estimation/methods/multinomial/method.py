"""Multinomial N-mixture models (Mollenhauer and Brewer 2017)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from estimation import codes
from estimation.documents import refusal
from estimation.formula.syntax import RECAPTURE
from estimation.inference.candidates import NEGATIVE_BINOMIAL, Candidate
from estimation.inference.detection_checks import Check
from estimation.inference.family import Family
from estimation.methods.base import WarmUp, choice
from estimation.methods.multinomial.catches import Catches
from estimation.methods.multinomial.family import Multinomial
from estimation.methods.shared.mixture_method import MixtureMethod, MixtureSchema
from estimation.methods.shared.passes import BETWEEN_UNITS, between_passes, most_passes, pass_term
from estimation.methods.shared.warm_up import THREE_COUNTS, UNIT_ROWS
from estimation.presentation.layout import Drawer, Section
from estimation.problems import Fault
from estimation.survey.model import Needs, Survey

WRONG_DESIGN = codes.fault("wrong_design", "The catches do not suit the design or the estimator.")

_MARKING = ("capture_recapture", "double_observer")
_DESIGNS = ("removal", *_MARKING, "dependent_double_observer")


class MultinomialSchema(MixtureSchema):
    design = choice(
        _DESIGNS,
        "How fish were sampled. The default is `capture_recapture` if `columns` has marks, tags or histories, "
        "and otherwise `removal`.",
    )


class MultinomialNMixture(MixtureMethod):
    name = "multinomial_nmixture"
    title = "Abundance from a multinomial N-mixture model"
    summary = "Abundance in many units from removal, capture-recapture or double-observer data, sharing detection."
    description = "Abundance and capture probability were modelled across units with multinomial N-mixtures."
    citation = (
        "Mollenhauer, R., and S. K. Brewer. 2017. Multinomial N-mixture models improve the applicability of "
        "electrofishing for developing population estimates of stream-dwelling Smallmouth Bass. "
        "North American Journal of Fisheries Management 37:211-224."
    )
    schema = MultinomialSchema
    warm_up = WarmUp(THREE_COUNTS, UNIT_ROWS)

    def __init__(self, document: Mapping[str, Any]) -> None:
        marks = any(document["columns"].get(role) for role in ("recaptured", "history", "tag"))
        self.design = document.get("design", "capture_recapture" if marks else "removal")
        self.marks = self.design in _MARKING
        self.has_recaptures = self.design == "capture_recapture"
        if self.marks and not marks:
            raise refusal(
                "design",
                f"{self.design!r} needs to know which fish were seen twice: give `marked`, `captured` and "
                "`recaptured` (seen first, seen second, seen both times), a `history`, or a `tag` in `columns`.",
            )
        super().__init__(document)

    @classmethod
    def figures(cls) -> Mapping[Section, Sequence[Drawer]]:
        from estimation.methods.shared.model_figures import model_figures

        return model_figures(Multinomial.parameters)

    def table_needs(self) -> Needs:
        if self.marks:
            return Needs(frozenset({"summary", "histories", "fish"}), marks=True)
        return Needs(frozenset({"wide", "long", "fish", "histories"}), in_sequence=True)

    def default_sets(self, survey: Survey) -> Sequence[Sequence[Mapping[str, str]]]:
        """Both terms are kept whatever the criterion would say: choosing between them covers totals less well.

        The Poisson is no rival beside a unit effect. It would take differences in abundance for differences in
        detection, and with few fish that often fits as well, with several times the true abundance.
        """
        term = pass_term(survey, not self.marks)
        by_unit = ["(1 | unit)"] if survey.size > 1 and most_passes(survey) > 1 else []
        varying = [" + ".join([term, *by_unit]), *by_unit] if term else by_unit
        model = {"name": NEGATIVE_BINOMIAL, "mixture": NEGATIVE_BINOMIAL}
        return [*([{**model, "detection": f"~ {terms}"}] for terms in varying), self.default_models()]

    def detection_checks(self, survey: Survey) -> list[Check]:
        of_units = [BETWEEN_UNITS] if survey.size > 1 and most_passes(survey) > 1 else []
        return [*of_units, *between_passes(survey, not self.marks)]

    def check(self, survey: Survey) -> list[Fault]:
        if self.design.endswith("double_observer") and len(survey.occasions) != 2:
            cause = (
                f"The design {self.design!r} has two observers, but the catch has {len(survey.occasions)} occasions."
            )
        elif self.marks and survey.records is None and (survey.made.sum(axis=1).max() > 2 or _premarked(survey)):
            cause = "This design needs each fish's history: give tags, histories, or a summary of two samples."
        elif not self.marks and survey.records is not None and np.any(survey.records.history.sum(axis=1) > 1):
            cause = f"Some fish were caught twice, which the design {self.design!r} does not allow."
        else:
            return super().check(survey)
        return [Fault(WRONG_DESIGN, cause, "catch")]

    def families(self, survey: Survey) -> Callable[[Candidate], Family]:
        catches = Catches(survey, self.marks)
        return lambda each: Multinomial(catches, each.mixture, RECAPTURE in each.formulas["detection"].variables)


def _premarked(survey: Survey) -> bool:
    """Whether marks are at large that no occasion of the survey put out."""
    assert survey.at_large is not None
    return bool(np.any(survey.at_large > np.cumsum(survey.counts, axis=1) - survey.counts))
