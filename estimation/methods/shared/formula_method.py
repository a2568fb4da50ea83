"""The base of every method that fits formulas: candidates in, a ranking and estimates out."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from estimation import codes
from estimation.arrays import Columns, Floats
from estimation.formula.encoding import Encoding
from estimation.formula.needs import with_formulas
from estimation.formula.syntax import BUILT_IN, RECAPTURE, Formula
from estimation.inference.abundance import (
    Sum,
    abundance_tables,
    flag_imprecise,
    status_notices,
    stratifications,
    unestimated,
)
from estimation.inference.candidates import Candidate
from estimation.inference.correlation import correlated
from estimation.inference.family import Family
from estimation.inference.fitted import Inference
from estimation.inference.fitting import NOT_IDENTIFIABLE
from estimation.inference.goodness_of_fit import REPLICATES_PER_PART, residual_columns
from estimation.inference.maximum_likelihood import MaximumLikelihood
from estimation.inference.model import ModelBuilder
from estimation.inference.prediction import effects
from estimation.inference.stored import StoredModel, fit_block
from estimation.inference.uncertainty import count_family, mean_detection, missed_intervals
from estimation.methods.base import Method
from estimation.methods.shared.formula_checks import formula_faults, grouping_faults
from estimation.methods.shared.options import read_candidates, read_inference, read_selection, refusal
from estimation.methods.shared.predictions import predictions
from estimation.outputs import Findings
from estimation.problems import CannotEstimate, Fault, Notice
from estimation.runtime import Runtime
from estimation.survey.model import Needs, Survey

C_HAT_UNUSED = codes.warning("c_hat_unused", "`c_hat` has no effect unless the criterion is `qaic` or `qaicc`.")

_OF_OCCASIONS = "detection"


class FormulaMethod(Method):
    staged_criterion: ClassVar[str] = "aicc"
    coefficient_prior: ClassVar[float] = 3.0
    has_recaptures = False
    has_random_effects = False

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.bayesian = document.get("inference") == "bayesian"
        listed = read_candidates(document, self.parameters(), self.default_models())
        for path, candidate in listed.items():
            for parameter, formula in candidate.formulas.items():
                self.check_formula(path + parameter, parameter, formula)
        self.candidates = list(listed.values())
        self.formulas = list(dict.fromkeys(each for one in self.candidates for each in one.formulas.values()))
        self.predict_for = document.get("predict_for", "known")

        given = document.get("selection", {})
        self.selection = read_selection(given, self.candidates, self.staged_criterion)
        self.model_count = self.selection.count(self.candidates)
        self._unused_c_hat = "c_hat" in given and not self.selection.quasi
        self.fitter = read_inference(document, self.selection, self.coefficient_prior)

    @abstractmethod
    def parameters(self) -> Sequence[str]:
        """The parameters that take a formula."""

    @abstractmethod
    def default_models(self) -> Sequence[Mapping[str, str]]:
        """What is compared when the document gives no formula."""

    @abstractmethod
    def table_needs(self) -> Needs:
        """What the tables must hold, apart from the formulas' columns."""

    @abstractmethod
    def families(self, survey: Survey) -> Callable[[Candidate], Family]:
        """Arrange the survey once, and give each candidate its family."""

    @abstractmethod
    def abundance(self, survey: Survey, inference: Inference, runtime: Runtime) -> Findings:
        """The `abundance` and `totals` tables, and the method's own."""

    def arranged(self, survey: Survey) -> Survey:
        """The survey with any variables that the method makes for formulas to use."""
        return survey

    def doubted(self, survey: Survey, inference: Inference) -> Inference:
        """The inference with any doubts of the method's own."""
        return inference

    def response_curves(self, model: StoredModel) -> Columns:
        return effects(model, self.level)

    def sample_size(self, survey: Survey) -> int:
        """For AICc and BIC."""
        return survey.size

    def design_rows(self, survey: Survey) -> int:
        return int(survey.made.sum())

    def check_formula(self, path: str, parameter: str, formula: Formula) -> None:
        built_in = BUILT_IN.intersection(formula.variables)
        if built_in and parameter != _OF_OCCASIONS:
            raise refusal(path, f"{min(built_in)} changes between occasions, so it can only affect detection.")
        if RECAPTURE in built_in and not self.has_recaptures:
            raise refusal(path, "`recapture` needs a design in which fish are released and caught again.")
        if formula.groupings and not self.has_random_effects:
            raise refusal(path, "This method has no random effects. Use the group as a factor.")
        if formula.groupings and not self.bayesian:
            raise refusal(path, 'A random effect needs `"inference": "bayesian"`. Or use the group as a factor.')

    def needs(self) -> Needs:
        needs = with_formulas(self.table_needs(), self.formulas)
        per_unit = {
            name
            for candidate in self.candidates
            for parameter, formula in candidate.formulas.items()
            if parameter != _OF_OCCASIONS
            for name in formula.fixed_variables
        }
        return replace(needs, per_unit=needs.per_unit | per_unit)

    def check(self, survey: Survey) -> list[Fault]:
        survey = self.arranged(survey)
        draws = 0 if isinstance(self.fitter, MaximumLikelihood) else self.fitter.sampler.total
        faults = formula_faults(survey, self.formulas, self.design_rows(survey), draws)
        for candidate in self.candidates:
            faults += grouping_faults(survey, candidate)
        return faults

    def seconds(self, survey: Survey) -> float:
        if not isinstance(self.fitter, MaximumLikelihood):
            return math.inf
        fits = self.model_count * (10 if self.fitter.profile else 1)
        refits = self.fitter.bootstraps * self.fitter.replicates
        return 0.01 + fits * 0.003 + self.design_rows(survey) * (fits * 1e-5 + refits * 2e-6)

    def parts(self) -> int:
        if not isinstance(self.fitter, MaximumLikelihood):
            return 1
        return max(1, self.fitter.bootstraps * self.fitter.replicates // REPLICATES_PER_PART)

    def estimate(self, survey: Survey, runtime: Runtime) -> Findings:
        caught = self.caught(survey)
        if not caught.any():
            raise CannotEstimate(codes.NO_CATCH, "No unit had any fish, so detection cannot be estimated.")
        survey = self.arranged(survey)
        encoding = Encoding.learn(survey, self.formulas)
        build = ModelBuilder(encoding, self.families(survey))
        inference = self.fitter.infer(build, self.candidates, caught, self.sample_size(survey), runtime.within(0, 0.9))
        inference = self.doubted(survey, inference) if inference.models else inference
        notices = [*correlated(survey, encoding, self.formulas, self.selection.constraints), *inference.notices]
        if self._unused_c_hat:
            notices.append(Notice(C_HAT_UNUSED, f"The criterion is {self.selection.criterion}, so c_hat was not used."))
        if not inference.models:
            notices.append(Notice(codes.NOT_ESTIMATED, "None of the candidate models could be fitted."))
            return Findings({**inference.tables, **unestimated(survey, caught, inference.statuses[0])}, notices)

        own = self.abundance(survey, inference, runtime.within(0.9, 1))
        top = inference.models[0]
        stored = [member.stored for member in inference.models]
        family = top.model.family
        cells = family.cells(top.linear, family.observed)
        tables = {
            **inference.tables,
            "residuals": {**survey.key_columns(cells.unit), **residual_columns(cells)},
            "effects": self.response_curves(top.stored),
            **own.tables,
        }
        if survey.new_units:
            tables["predictions"], warned = predictions(
                stored, survey.new_units, self.predict_for, self.level, self.seed
            )
            notices += warned
        return Findings(tables, [*notices, *own.notices], fit_block(stored, notices))

    def counted_abundance(self, survey: Survey, inference: Inference, runtime: Runtime, **more: Floats) -> Findings:
        """`abundance` for a family that knows the distribution of its missed fish. `more` are further columns."""
        caught = self.caught(survey)
        estimable = inference.statuses != NOT_IDENTIFIABLE
        sums = [Sum(np.arange(survey.size), survey.size), *(each.sum for each in stratifications(survey, estimable))]
        of_stocks = [each.through(count_family(inference.models[0]).stock_unit) for each in sums]
        missed, *totals = missed_intervals(inference, of_stocks, self.level, self.seed, runtime)
        units = missed.plus(caught).only(estimable)
        more["detection"] = mean_detection(inference.models)
        more = {name: np.where(estimable, values, np.nan) for name, values in more.items()}
        statuses = flag_imprecise(inference.statuses, units)
        tables = abundance_tables(
            survey, caught, units, statuses, lambda at, of: totals[at].plus(of.of(caught)), **more
        )
        return Findings(tables, status_notices(survey, statuses))
