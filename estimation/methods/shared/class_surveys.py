"""A survey arranged by size class, for the methods that estimate classes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimation.arrays import Bools, Ints
from estimation.summaries.sizes.classes import SIZE_CLASS, classified, without_empty_classes
from estimation.survey.indexing import add_up, number_rows
from estimation.survey.model import CaughtFish, Covariate, Records, Survey


def with_classes(survey: Survey, breaks: Sequence[float] | None, name: str, keep_empty: bool = False) -> Survey:
    """The survey as if its catch had a full column `name` of classes, by default only those that have fish."""
    assert survey.fish is not None
    fish = classified(survey.fish, breaks)
    fish = without_empty_classes(fish) if fish.count.any() and not keep_empty else fish
    records = class_records(fish)
    if survey.records is None or survey.records.stop_net is None:
        records = replace(records, stop_net=None)
    assert records.size_class is not None
    covariates = {key: each for key, each in survey.covariates.items() if each.scope != "record"}
    covariates[name] = Covariate("record", records.size_class.astype(float), fish.classes)
    return replace(
        survey, fish=fish, records=records, covariates=covariates, size_class_column=name, size_classes=fish.classes
    )


def class_records(fish: CaughtFish) -> Records:
    """The distinct fish, with those of one unit, class, history and net as one record."""
    fish = fish.take(np.flatnonzero((fish.count > 0) & ~fish.recaptured))
    histories = np.packbits(fish.history, axis=1).astype(np.int64).T
    flags = [fish.removed.astype(np.int64), fish.stop_net.astype(np.int64)]
    record, first = number_rows([fish.unit, fish.size_class, *flags, *histories], len(fish.unit))
    count = add_up(record, fish.count, len(first))
    alike = fish.take(first)
    return Records(alike.unit, count, alike.history, alike.removed, alike.size_class, alike.stop_net)


def stock_survey(survey: Survey) -> Survey:
    """A survey whose units are the stocks of this one, unit by unit and class by class. Its fish must have classes."""
    fish = survey.fish
    assert fish is not None
    classes = len(fish.classes)
    unit = np.repeat(np.arange(survey.size), classes)
    made = survey.made[unit]
    row, occasion = np.nonzero(fish.history)
    cell = fish.stock[row] * made.shape[1] + occasion

    def tally(chosen: Bools) -> Ints:
        return add_up(cell[chosen], fish.count[row[chosen]], made.size).reshape(made.shape)

    labels = np.tile(np.array(fish.classes, dtype=object), survey.size)
    stocks = Survey(
        layout=survey.layout,
        keys={**survey.key_columns(unit), SIZE_CLASS: labels},
        occasions=survey.occasions,
        made=made,
        counts=tally(np.ones(len(row), dtype=bool)),
        effort=None if survey.effort is None else survey.effort[unit],
    )
    if survey.recaptured is None:
        return stocks

    is_new = (np.diff(row, prepend=-1) != 0) & ~fish.recaptured[row]
    leaves = (np.diff(row, append=-1) != 0) & fish.removed[row]
    new = tally(is_new)
    change = new - tally(leaves)
    at_large = np.maximum(np.cumsum(change, axis=1) - change, 0)
    # A batch-marked fish may be measured into another class when it is recaptured, which can then have too many.
    recaptured = np.minimum(stocks.counts - new, at_large)
    records = None
    if not fish.recaptured.any():
        by_class = class_records(fish)
        assert by_class.size_class is not None
        records = replace(by_class, unit=by_class.unit * classes + by_class.size_class, size_class=None)
    return replace(stocks, counts=new + recaptured, recaptured=recaptured, at_large=at_large, records=records)
