"""Size classes made from lengths."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimation.arrays import Floats
from estimation.formula.rows import Rows, Values
from estimation.survey.model import Covariate, Survey

SIZE_CLASS = "size_class"
"""What formulas call the classes that `size_breaks` makes."""


def classes_of(lengths: Floats, breaks: Sequence[float]) -> Values:
    """A class holds its lower break. A missing length has no class."""
    labels = (f"under {breaks[0]:g}", *(f"{low:g} to {high:g}" for low, high in pairwise(breaks)), f"{breaks[-1]:g} up")
    return Values(np.where(np.isnan(lengths), np.nan, np.searchsorted(breaks, lengths, side="right")), labels)


def with_classes(survey: Survey, breaks: Sequence[float]) -> Survey:
    """The survey as if its catch had a column of the classes in which there are fish."""
    assert survey.records is not None
    assert survey.length_column is not None
    classes = classes_of(Rows.of_scope(survey, "record")[0].values(survey.length_column).numbers, breaks)
    positions, labels = classes.labels()
    present, positions = np.unique(positions, return_inverse=True)
    levels = tuple(labels[at] for at in present)
    return replace(
        survey,
        records=replace(survey.records, size_class=positions),
        covariates={**survey.covariates, SIZE_CLASS: Covariate("record", positions.astype(float), levels)},
        size_class_column=SIZE_CLASS,
        size_classes=levels,
    )
