"""The fields of the analysis document that modelled methods share, and what they mean."""

from collections.abc import Mapping, Sequence
from typing import Any

from marshmallow import ValidationError, fields, validate, validates_schema

from estimation import limits
from estimation.documents import Flag, Real, StrictSchema, Whole, about, analysis_fault
from estimation.formula.parser import FormulaError, parse
from estimation.formula.syntax import Formula, Term
from estimation.inference.bayes.bayesian import Bayesian
from estimation.inference.bayes.diagnostics import Sampler
from estimation.inference.bayes.priors import Priors
from estimation.inference.candidates import (
    NEGATIVE_BINOMIAL,
    POISSON,
    ZERO_INFLATED,
    Candidate,
    Constraints,
    is_named,
    uses,
)
from estimation.inference.goodness_of_fit import STATISTICS
from estimation.inference.maximum_likelihood import MaximumLikelihood
from estimation.inference.selection import CRITERIA, STRATEGIES, Selection
from estimation.methods.base import AnalysisSchema, choice
from estimation.problems import InvalidInput, suggestion


def _valid_formula(text: str) -> None:
    try:
        parse(text)
    except FormulaError as error:
        raise ValidationError(str(error)) from None


def _valid_term(text: str) -> None:
    _valid_formula(text)
    if len(parse(text).terms) != 1:
        raise ValidationError("Give one term, such as scale(depth) or pool:scale(depth).")


def formula(description: str) -> fields.String:
    return fields.String(validate=_valid_formula, metadata=about(f"{description} The default is `~ 1`."))


def term_list(description: str) -> fields.List:
    size = validate.Length(max=limits.FORMULA_TERMS)
    return fields.List(fields.String(validate=_valid_term), validate=size, metadata=about(description))


def model_list(schema: type[StrictSchema]) -> fields.List:
    return fields.List(
        fields.Nested(schema),
        validate=validate.Length(1, limits.CANDIDATE_MODELS),
        metadata=about("The candidate models. Formulas at the top level mean one model instead."),
    )


class CHat(fields.Field):
    """A number of at least 0, or `bootstrap`."""

    def _deserialize(self, value: Any, attr: Any, data: Any, **options: Any) -> float | str:
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if value != "bootstrap" and not (number and 0 < value < 1e6):
            raise ValidationError("Give a positive number, or 'bootstrap'.")
        return value


class SelectionSchema(StrictSchema):
    criterion = choice(CRITERIA, "What ranks the models: `aicc` unless `c_hat` is given, and then `qaicc`.")
    c_hat = CHat(
        metadata={
            **about("The overdispersion for `qaic` and `qaicc`, floored at 1. The default is `bootstrap`."),
            "oneOf": [{"type": "number", "exclusiveMinimum": 0}, {"type": "string", "enum": ["bootstrap"]}],
        }
    )
    strategy = choice(STRATEGIES, "Fit the listed models, all their subsets, or one formula at a time.", "listed")
    keep = term_list("Terms that every model holds.")
    never_together = fields.List(
        fields.List(fields.String(validate=_valid_term), validate=validate.Length(equal=2)),
        validate=validate.Length(max=limits.FORMULA_TERMS),
        metadata=about("Pairs of terms that no formula holds both of."),
    )
    average = Flag(load_default=False, metadata=about("Report model-averaged abundance instead of the top model's."))


class GoodnessOfFitSchema(StrictSchema):
    replicates = Whole(
        load_default=1_000,
        validate=validate.Range(1, limits.REPLICATES),
        metadata=about("The number of data sets to simulate and refit."),
    )
    statistic = choice(STATISTICS, "The measure of discrepancy: `chi_square`, or `deviance` in staged selection.")


class DetectionFields:
    detection = formula("The log odds that a fish is caught or seen on one occasion.")


class MixtureFields(DetectionFields):
    abundance = formula("The log of a unit's expected abundance.")
    presence = formula("With `zero_inflated_poisson`, the log odds that a unit can hold fish.")
    mixture = choice(
        (POISSON, NEGATIVE_BINOMIAL, ZERO_INFLATED), "The distribution of abundance. The default is `poisson`."
    )


_SCALE = validate.Range(0.01, 1_000)


class CoefficientPriorSchema(StrictSchema):
    normal = Real(required=True, validate=_SCALE, metadata=about("The SD of a normal prior with mean 0."))


class SdPriorSchema(StrictSchema):
    half_normal = Real(validate=_SCALE, metadata=about("The SD of a half-normal prior."))
    uniform = Real(validate=_SCALE, metadata=about("The upper end of a uniform prior from 0."))

    @validates_schema
    def _one(self, data: dict[str, Any], **_: Any) -> None:
        if len(data) != 1:
            raise ValidationError("Give either `half_normal` or `uniform`.")


class PriorsSchema(StrictSchema):
    coefficient = fields.Nested(
        CoefficientPriorSchema, metadata=about("On coefficients, as if covariates were scaled.")
    )
    sd = fields.Nested(SdPriorSchema, metadata=about("On the standard deviation of each random effect."))


class SamplerSchema(StrictSchema):
    chains = Whole(validate=validate.Range(1, limits.CHAINS), metadata=about("The number of chains; 4 by default."))
    draws = Whole(
        validate=validate.Range(10, limits.DRAWS),
        metadata=about("The draws kept from each chain. Without it, a run that has not converged is extended."),
    )
    tune = Whole(validate=validate.Range(10, limits.DRAWS), metadata=about("The draws that each chain spends tuning."))


class SamplingFields:
    priors = fields.Nested(PriorsSchema, metadata=about("Priors for Bayesian inference."))
    sampler = fields.Nested(SamplerSchema, metadata=about("How long to sample."))


class PredictionFields:
    predict_for = choice(
        ("known", "average", "new"),
        "The random effects of a place predicted for: their group's own where it was fitted, none, or a new group's.",
        "known",
    )


class BayesianFields(SamplingFields):
    inference = choice(("maximum_likelihood", "bayesian"), "The kind of inference.", "maximum_likelihood")


class NamedModelSchema(StrictSchema):
    name = fields.String(validate=validate.Length(1, 200), metadata=about("By default, the model's formulas."))


class MixtureModelSchema(NamedModelSchema, MixtureFields):
    pass


class LikelihoodSchema(AnalysisSchema):
    selection = fields.Nested(SelectionSchema, metadata=about("How the candidates are made and ranked."))
    goodness_of_fit = fields.Nested(GoodnessOfFitSchema, metadata=about("Test the top model by parametric bootstrap."))
    intervals = choice(("wald", "profile"), "The kind of interval for coefficients.", "wald")


def refusal(path: str, message: str) -> InvalidInput:
    return InvalidInput([analysis_fault(path, message)])


def read_candidates(
    document: Mapping[str, Any], parameters: Sequence[str], defaults: Sequence[Mapping[str, str]]
) -> dict[str, Candidate]:
    """The listed candidates, by the prefix of their fields' paths in the document."""
    at_top = {name: document[name] for name in (*parameters, "mixture") if name in document}
    if at_top and "models" in document:
        raise refusal(next(iter(at_top)), "Give formulas either at the top level or in `models`, not in both.")
    if at_top:
        return {"": _candidate("", at_top, parameters)}
    listed = document.get("models", defaults)
    candidates = {f"models.{at}.": _candidate(f"models.{at}.", each, parameters) for at, each in enumerate(listed)}
    names = set()
    for path, candidate in candidates.items():
        if candidate.name in names:
            raise refusal(f"{path}name", f"Two models are named {candidate.name!r}.")
        names.add(candidate.name)
    return candidates


def _candidate(path: str, listed: Mapping[str, str], parameters: Sequence[str]) -> Candidate:
    formulas = {name: parse(listed.get(name, "~ 1")) for name in parameters}
    mixture = listed.get("mixture", POISSON) if "abundance" in parameters else None
    for name, each in formulas.items():
        if not each.intercept and not each.terms:
            raise refusal(path + name, "The formula needs an intercept or a term.")
    if mixture != ZERO_INFLATED and formulas.pop("presence", Formula()) != Formula():
        raise refusal(f"{path}presence", f"A presence formula needs the mixture {ZERO_INFLATED!r}.")
    if mixture == NEGATIVE_BINOMIAL:
        formulas["dispersion"] = Formula()
    candidate = Candidate(listed.get("name", ""), formulas, mixture)
    return candidate if candidate.name else candidate.self_named()


def read_selection(given: Mapping[str, Any], candidates: Sequence[Candidate], staged_criterion: str) -> Selection:
    strategy = given.get("strategy", "listed")
    usual = staged_criterion if strategy == "staged" else "aicc"
    criterion = given.get("criterion", "qaicc" if "c_hat" in given and usual == "aicc" else usual)
    c_hat = given.get("c_hat", "bootstrap")
    constraints = Constraints(
        tuple(parse(text).terms[0] for text in given.get("keep", ())),
        tuple((parse(a).terms[0], parse(b).terms[0]) for a, b in given.get("never_together", ())),
    )
    _check_constraints(constraints, candidates, strategy)
    return Selection(
        criterion, None if c_hat == "bootstrap" else c_hat, strategy, constraints, given.get("average", False)
    )


def _check_constraints(constraints: Constraints, candidates: Sequence[Candidate], strategy: str) -> None:
    def terms_of(*chosen: Candidate) -> list[Term]:
        return [term for candidate in chosen for each in candidate.formulas.values() for term in each.terms]

    for candidate in candidates:
        for name in constraints.keep:
            if not any(is_named(term, name) for term in terms_of(candidate)):
                hint = suggestion(str(name), map(str, terms_of(candidate)))
                raise refusal("selection.keep", f"The model {candidate.name!r} has no term {name}. {hint}")
        for each in candidate.formulas.values():
            held = each.terms if strategy == "listed" else list(constraints.kept(each.terms))
            if not constraints.allows(held):
                raise refusal("selection.never_together", f"The model {candidate.name!r} must hold both of a pair.")
    for name in (name for pair in constraints.never_together for name in pair):
        if not any(uses(term, name) for term in terms_of(*candidates)):
            hint = suggestion(str(name), map(str, terms_of(*candidates)))
            raise refusal("selection.never_together", f"No model has the term {name}. {hint}")


def read_inference(
    document: Mapping[str, Any], selection: Selection, coefficient_prior: float
) -> MaximumLikelihood | Bayesian:
    """Fields that belong to the other kind of inference are refused, since they would be silently ignored."""
    given = document.get("selection", {})
    goodness = document.get("goodness_of_fit", {})
    statistic = goodness.get("statistic", "deviance" if selection.strategy == "staged" else "chi_square")
    level = document["level"]
    seed = document["seed"]
    profile = document["intervals"] == "profile"
    if document.get("inference") != "bayesian":
        for name in {"priors", "sampler"}.intersection(document):
            raise refusal(name, 'This needs `"inference": "bayesian"`.')
        replicates = goodness.get("replicates", MaximumLikelihood.replicates)
        return MaximumLikelihood(level, seed, selection, profile, "goodness_of_fit" in document, replicates, statistic)

    misplaced = {f"selection.{name}": name in given for name in ("criterion", "c_hat")}
    misplaced |= {"selection.strategy": selection.strategy == "staged", "intervals": profile}
    for path in (path for path, present in misplaced.items() if present):
        raise refusal(
            path, "This is for maximum likelihood. Bayesian models are ranked by WAIC, with credible intervals."
        )
    priors = Priors(coefficient_prior).updated(document.get("priors", {}))
    sampler = Sampler.read(document.get("sampler", {}))
    return Bayesian(level, seed, selection, priors, sampler, statistic, goodness.get("replicates"))
