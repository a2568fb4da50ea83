"""Stepping down from default models that a survey's data are too thin to support."""

import numpy as np

from estimation import codes
from estimation.inference.candidates import Candidate
from estimation.inference.fitted import FittedModel, Inference
from estimation.inference.parameters import DETECTION_PARAMETER
from estimation.inference.random_effects.skewed_errors import detection_level
from estimation.inference.selection import BETTER_UNRANKED
from estimation.problems import Notice

SIMPLIFIED = codes.doubt(
    "simplified_model",
    "The data are too thin to tell how detection varies, so a simpler model was used. Intervals may be too narrow.",
)

_VAGUE_LOGIT = 1.0
"""With a standard error beyond this, a logit of detection says too little to estimate abundance from."""


def is_supported(inference: Inference) -> bool:
    """Whether the top model is sound, is the best that was fitted, and knows detection at least roughly."""
    if not inference.models or any(notice.code == BETTER_UNRANKED for notice in inference.notices):
        return False
    top = inference.models[0]
    assert top.root is not None
    error = np.linalg.norm(detection_level(top.model) @ top.root)
    return top.stored.status == codes.OK and bool(error < _VAGUE_LOGIT)


def simplified_notice(wanted: Candidate, used: FittedModel) -> Notice:
    name = DETECTION_PARAMETER.name
    message = (
        f"These data are too thin for the detection formula `{wanted.formulas[name]}`, so "
        f"`{used.candidate.formulas[name]}` was used. If detection varies as it does on most streams, estimates are "
        "biased and intervals too narrow. Analyse more units together, or make more passes."
    )
    return Notice(SIMPLIFIED, message, {"model": used.stored.name})
