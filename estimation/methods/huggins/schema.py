"""The Huggins method's own fields and result tables."""

from typing import Any

from marshmallow import ValidationError, fields, validate, validates_schema

from estimation.columns import CAUGHT, MODEL, OCCASION, STATUS, TERM, estimated, limited, number, whole
from estimation.documents import Real, StrictSchema, about
from estimation.methods.shared.model_fields import DetectionFields, LikelihoodSchema, NamedModelSchema, model_list
from estimation.outputs import TableSpec

_LENGTH = validate.Range(1e-6, 1e9)


class LengthFrequencySchema(StrictSchema):
    bin_width = Real(load_default=10.0, validate=_LENGTH, metadata=about("Bins start at multiples of this."))
    stock = Real(validate=_LENGTH, metadata=about("The species' stock length, for the PSD."))
    quality = Real(validate=_LENGTH, metadata=about("The species' quality length, for the PSD."))

    @validates_schema
    def _both_in_order(self, data: dict[str, Any], **_: Any) -> None:
        if ("stock" in data) != ("quality" in data) or data.get("stock", 0) >= data.get("quality", 1):
            raise ValidationError("Give both `stock` and a greater `quality` length, or neither.")


class GrowthSchema(StrictSchema):
    k = Real(validate=validate.Range(1e-9, 0.5), metadata=about("The rate per growth day. Fitted if left out."))
    asymptotic_length = Real(validate=_LENGTH, metadata=about("Fitted if left out."))
    threshold = Real(load_default=20.0, metadata=about("Fish grow on days at least this warm."))


class HugginsModelSchema(NamedModelSchema, DetectionFields):
    pass


class HugginsSchema(LikelihoodSchema, DetectionFields):
    models = model_list(HugginsModelSchema)
    length_frequency = fields.Nested(LengthFrequencySchema, metadata=about("Correct the length frequency and PSD."))
    growth = fields.Nested(GrowthSchema, metadata=about("Project each fish's length to every occasion."))


_BIAS = number("relative_bias", "The raw figure's error, as a percentage of the corrected one.")

TABLES = (
    TableSpec(
        "length_frequency",
        "Each unit's fish by their first length there, corrected for detection.",
        (
            number("length_from", "The bin holds this length."),
            number("length_to", "The bin ends just below this length."),
            CAUGHT,
            *estimated("The estimated number of fish."),
            _BIAS,
            STATUS,
        ),
        keyed="unit",
    ),
    TableSpec(
        "size_structure",
        "Each unit's proportional size distribution.",
        (
            number("psd", "The corrected percentage of stock-length fish that are of quality length."),
            *estimated("")[1:],
            number("psd_uncorrected", "The same from the raw catch."),
            _BIAS,
            number(
                "share_below_lower", "The share of bins with fish whose raw count is below the rounded lower limit."
            ),
            STATUS,
        ),
        keyed="unit",
    ),
    TableSpec(
        "capture_probabilities",
        "The top model's probabilities for a fish of the mean length.",
        (
            OCCASION,
            *limited("capture_probability", "For a fish not yet caught."),
            *limited("recapture_probability", "For a marked fish."),
        ),
        keyed="unit",
    ),
    TableSpec(
        "odds_ratios",
        "How the top model's terms multiply the odds of capture.",
        (
            MODEL,
            TERM,
            number("change", "The rise in the term."),
            number("estimate", "The odds ratio."),
            *estimated("")[2:],
        ),
    ),
    TableSpec(
        "growth",
        "The von Bertalanffy parameters, `k` and `asymptotic_length`.",
        (TERM, *estimated("As given or fitted."), whole("recaptures", "The fish that they were fitted to.")),
    ),
)
