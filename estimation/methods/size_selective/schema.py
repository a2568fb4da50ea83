"""The analysis document of `size_selective_removal`."""

from estimation.methods.shared.model_fields import (
    BayesianFields,
    DetectionFields,
    LikelihoodSchema,
    NamedModelSchema,
    formula,
    model_list,
)


class SelectivityFields(DetectionFields):
    reach_share = formula("With `stop_net`, the log odds that a fish is taken in the reach and not in the net.")
    length = formula("With continuous lengths, a unit's mean log length.")


class SizeModelSchema(NamedModelSchema, SelectivityFields):
    pass


class SizeSelectiveSchema(LikelihoodSchema, SelectivityFields, BayesianFields):
    models = model_list(SizeModelSchema)
