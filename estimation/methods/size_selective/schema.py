"""The analysis document of `size_selective_removal`."""

from itertools import pairwise

from marshmallow import ValidationError, fields, validate

from estimation.documents import Real, about
from estimation.methods.shared.model_fields import (
    BayesianFields,
    DetectionFields,
    LikelihoodSchema,
    NamedModelSchema,
    formula,
    model_list,
)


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
