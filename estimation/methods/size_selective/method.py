"""Size-selective removal with stop nets (Howard et al. 2019)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
from marshmallow import ValidationError, fields, validate

from estimation import codes
from estimation.arrays import Columns, Texts
from estimation.documents import Real, about
from estimation.formula.encoding import Encoding
from estimation.formula.parser import parse
from estimation.formula.rows import Rows
from estimation.formula.syntax import Formula, quoted, variables_in
from estimation.inference.abundance import Interval, Sum, relative_bias
from estimation.inference.candidates import Candidate
from estimation.inference.family import Family
from estimation.inference.fitted import Inference
from estimation.inference.fitting import NOT_IDENTIFIABLE
from estimation.inference.tables import ABUNDANCE, MEDIAN, RANKING_TABLES, SAMPLING, TOTALS, number
from estimation.inference.uncertainty import View, missed_intervals
from estimation.methods.base import EXCLUDED
from estimation.methods.shared.formula_checks import unit_faults
from estimation.methods.shared.formula_method import FormulaMethod
from estimation.methods.shared.options import (
    BayesianFields,
    DetectionFields,
    LikelihoodSchema,
    NamedModelSchema,
    formula,
    model_list,
    refusal,
)
from estimation.methods.shared.predictions import DETECTION_PREDICTIONS
from estimation.methods.shared.size_breaks import SIZE_CLASS, classes_of, with_classes
from estimation.methods.size_selective import reporting
from estimation.methods.size_selective.by_class import ByClass
from estimation.methods.size_selective.by_length import ByLength
from estimation.methods.size_selective.family import SelectiveRemoval
from estimation.outputs import Findings
from estimation.problems import CannotEstimate, Fault, Notice
from estimation.runtime import Runtime
from estimation.survey.model import Needs, Survey

TOO_FEW_LENGTHS = codes.status("too_few_lengths", "A length distribution needs at least five different lengths.")
UNCLASSED = codes.warning("unclassed_fish", "Fish that were caught but not measured are in no size class.")


_FEWEST_LENGTHS = 5


def _measured_lengths(survey: Survey) -> int:
    rows, fish = Rows.of_scope(survey, "record")
    lengths = rows.values(str(survey.length_column)).numbers[fish > 0]
    return len(np.unique(lengths[~np.isnan(lengths)]))


def _ascending(breaks: list[float]) -> None:
    if any(low >= high for low, high in pairwise([0, *breaks])):
        raise ValidationError("The breaks must be positive and ascending.")


class SizeFields(DetectionFields):
    reach_share = formula("With `stop_net`, the log odds that a fish is taken in the reach and not in the net.")
    length = formula("With continuous lengths, a unit's mean log length.")


class SizeModelSchema(NamedModelSchema, SizeFields):
    pass


class SizeSelectiveSchema(LikelihoodSchema, SizeFields, BayesianFields):
    models = model_list(SizeModelSchema)
    size_breaks = fields.List(
        Real(),
        validate=[validate.Length(1, 100), _ascending],
        metadata=about("The lengths at which size classes begin. Formulas call the classes `size_class`."),
    )


class SizeSelectiveRemoval(FormulaMethod):
    name = "size_selective_removal"
    summary = "Abundance from removal passes when small fish are harder to catch, with or without stop nets."
    citation = (
        "Howard, S. W., S. K. Crow, and P. G. Jellyman. 2019. Site-specific selectivity of electric-fishing gear. "
        "New Zealand Fisheries Assessment Report 2019/06."
    )
    schema = SizeSelectiveSchema
    tables = (
        ABUNDANCE.plus(MEDIAN, number("estimate_ignoring_size", "From the top model without its size terms.")),
        TOTALS,
        *reporting.TABLES,
        *RANKING_TABLES,
        SAMPLING,
        DETECTION_PREDICTIONS,
        EXCLUDED,
    )
    coefficient_prior = 10.0

    def __init__(self, document: Mapping[str, Any]) -> None:
        columns = document["columns"]
        self.breaks = document.get("size_breaks")
        self.length = columns.get("length")
        self.nets = "stop_net" in columns
        self.size_class = SIZE_CLASS if self.breaks else columns.get("size_class")
        if self.breaks and (not self.length or "size_class" in columns):
            raise refusal("size_breaks", "This needs `length` in `columns`, and takes the place of `size_class`.")
        listed = {"": document} | {f"models.{at}.": model for at, model in enumerate(document.get("models", ()))}
        uses_length = any(self.length in parse(each.get("detection", "~ 1")).variables for each in listed.values())
        self.by_length = bool(self.length) and (uses_length or not self.size_class)
        for path, each in listed.items():
            if "reach_share" in each and not self.nets:
                raise refusal(f"{path}reach_share", "This needs `stop_net` in `columns`.")
            if "length" in each and not self.by_length:
                raise refusal(f"{path}length", "This needs `length` in `columns`, and a model without size classes.")
        super().__init__(document)

    def parameters(self) -> Sequence[str]:
        return ("detection", *["reach_share"] * self.nets, *("length", "length_spread") * self.by_length)

    def default_models(self) -> Sequence[Mapping[str, str]]:
        size = (
            f"log({quoted(self.length)})"
            if self.by_length
            else self.size_class and f"factor({quoted(self.size_class)})"
        )
        return [{"name": "constant"}, *([{"name": "size", "detection": f"~ {size}"}] if size else [])]

    def check_formula(self, path: str, parameter: str, formula: Formula) -> None:
        super().check_formula(path, parameter, formula)
        if self.by_length and self.size_class in formula.variables:
            message = "Models of length and of size classes have different likelihoods. Rank them in separate analyses."
            raise refusal(path, message)
        if self.length in formula.variables and parameter != "detection":
            raise refusal(path, "Only detection can depend on a fish's length.")

    def table_needs(self) -> Needs:
        return Needs(
            frozenset({"fish", "long", "wide"}),
            roles=frozenset({"length", "size_class", "stop_net"}),
            per_record=frozenset({self.length, self.size_class} - {None}),
            lengths_may_be_missing=self.by_length or not self.breaks,
            in_sequence=True,
        )

    def needs(self) -> Needs:
        needs = super().needs()
        made = {SIZE_CLASS} if self.breaks else set()
        without = {name: getattr(needs, name) - made for name in ("variables", "factors", "per_record")}
        return replace(needs, **without, per_unit=needs.per_unit - {self.size_class})

    def sample_size(self, survey: Survey) -> int:
        return int(survey.counts.sum())

    def design_rows(self, survey: Survey) -> int:
        kinds = 30 + survey.counts.sum() / survey.size if self.by_length else max(len(survey.size_classes), 1)
        return int(survey.made.sum() * kinds)

    def check(self, survey: Survey) -> list[Fault]:
        faults = super().check(survey) if survey.counts.any() else []
        if faults or not self.by_length or _measured_lengths(survey) < _FEWEST_LENGTHS:
            return faults
        expressions = [each for formula in self.formulas for each in formula.expressions]
        expressions = [each for each in dict.fromkeys(expressions) if self.length in variables_in(each)]
        rows = ByLength(survey, {}).rows["detection"]
        encoding = Encoding.learn(survey, self.formulas)
        remedy = " The model needs it at every length that a missed fish could have."
        return [
            replace(each, message=each.message + remedy) for each in unit_faults(survey, encoding, expressions, rows)
        ]

    def estimate(self, survey: Survey, runtime: Runtime) -> Findings:
        if self.by_length and survey.counts.any() and _measured_lengths(survey) < _FEWEST_LENGTHS:
            raise CannotEstimate(TOO_FEW_LENGTHS, "Fewer than five different lengths were measured.")
        return super().estimate(survey, runtime)

    def arranged(self, survey: Survey) -> Survey:
        return with_classes(survey, self.breaks) if self.breaks and not self.by_length else survey

    def families(self, survey: Survey) -> Callable[[Candidate], Family]:
        sizes = {"length": self.length, "size_class": self.size_class, "size_breaks": self.breaks}
        family = (ByLength if self.by_length else ByClass)(survey, sizes)
        return lambda _: family

    def abundance(self, survey: Survey, inference: Inference, runtime: Runtime) -> Findings:
        top = inference.models[0]
        caught = self.caught(survey)
        family = cast(SelectiveRemoval, top.model.family)
        blind = caught + reporting.ignoring_size(top, (self.length, self.size_class))
        findings = self.counted_abundance(survey, inference, runtime.within(0, 0.4), estimate_ignoring_size=blind)
        tables = dict(findings.tables)
        notices = list(findings.notices)
        units = findings.tables["abundance"]
        tables["selectivity"] = reporting.selectivity(
            top.stored, self.length if self.by_length else self.size_class, self.level
        )

        def intervals(view: View, sums: Sequence[Sum], start: float) -> list[Interval]:
            step = runtime.within(start, start + 0.3)
            return missed_intervals(inference, sums, self.level, self.seed, step, view)

        if self.breaks or (self.size_class and not self.by_length):
            tables |= self._by_size(
                survey, units["status"], lambda sums: intervals(type(family).missed_by_class, sums, 0.4)
            )
            if unclassed := int(caught.sum() - tables["abundance_by_size"]["caught"].sum()):
                notices.append(Notice(UNCLASSED, f"{unclassed} unmeasured fish count in `abundance` but in no class."))
        if self.nets:
            by_unit = Sum(family.stock_unit, survey.size)
            without = intervals(type(family).missed_in_reach, [by_unit], 0.7)[0].plus(by_unit.of(family.in_reach[0]))
            without = without.only(units["status"] != NOT_IDENTIFIABLE)
            tables["stop_net_effect"] = {
                **survey.key_columns(),
                "caught": caught,
                "caught_in_nets": by_unit.of(family.in_nets[0]),
                **Interval(*(units[name] for name in ("estimate", "se", "lower", "upper"))).named("with_nets"),
                **without.named("without_nets"),
                "relative_bias": relative_bias(without.estimate, units["estimate"]),
                "status": units["status"],
            }
        return Findings(tables, notices)

    def _by_size(
        self, survey: Survey, statuses: Texts, intervals: Callable[[Sequence[Sum]], list[Interval]]
    ) -> dict[str, Columns]:
        rows, fish = Rows.of_scope(survey, "record")
        if self.by_length and self.breaks:
            position, labels = classes_of(rows.values(str(survey.length_column)).numbers, self.breaks).labels()
        else:
            assert survey.records is not None
            assert survey.records.size_class is not None
            position = survey.records.size_class
            labels = survey.size_classes
        unit, size = np.divmod(np.arange(survey.size * len(labels)), len(labels))
        caught = Sum(np.where(position < 0, -1, rows.unit * len(labels) + position), len(unit)).of(fish)
        estimable = statuses[unit] != NOT_IDENTIFIABLE
        by_class = Sum(np.where(estimable, size, -1), len(labels))
        stocks, totals = intervals([Sum(np.arange(len(unit)), len(unit)), by_class])
        return {
            "abundance_by_size": {
                **survey.key_columns(unit),
                "size_class": np.array(labels, dtype=object)[size],
                "caught": caught,
                **stocks.plus(caught).only(estimable).columns(),
                "status": statuses[unit],
            },
            "totals_by_size": {
                "size_class": list(labels),
                "caught": by_class.of(caught),
                **totals.plus(by_class.of(caught)).only(by_class.of(estimable) > 0).columns(),
            },
        }
