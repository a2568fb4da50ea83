"""The multinomial N-mixture with size classes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.formula.rows import Rows, Values
from estimation.inference.family import ExpectedCounts, Linear
from estimation.methods.multinomial.catches import Catches
from estimation.methods.multinomial.family import Multinomial
from estimation.methods.shared.class_surveys import stock_survey
from estimation.summaries.sizes.classes import SIZE_CLASS
from estimation.sums import sum_runs
from estimation.survey.model import Survey


class ClassCatches(Catches):
    """Catches whose runs of occasions are stocks: each class of each unit."""

    def __init__(self, survey: Survey, marks: bool) -> None:
        stocks = stock_survey(survey)
        super().__init__(stocks, marks)
        self._survey = survey
        self.classes = len(survey.size_classes)
        self.labels = stocks.keys[SIZE_CLASS]
        self.stock_unit: Ints = np.arange(stocks.size) // self.classes
        self.stock_rows = self._in_units(self.visits.units)
        self.occasion_rows = self._in_units(self.visits.occasions)

    @cached_property
    def rows_with_recaptures(self) -> Rows:
        return self._in_units(self.with_recaptures[0])

    def _in_units(self, of_stocks: Rows) -> Rows:
        """The same rows as formulas see them: each in its true unit, and with its class."""
        survey = self._survey
        unit, size_class = np.divmod(of_stocks.unit, self.classes)
        rows = replace(of_stocks, unit=unit, covariates=survey.covariates)
        classes = Values(size_class.astype(float), survey.size_classes)
        return rows.having(str(survey.size_class_column), classes).having(SIZE_CLASS, classes)


class MultinomialByClass(Multinomial):
    """Each class c of unit i has its own N_ic and its own catches, with the likelihood of `Multinomial`.

    Given any random effects the classes are independent, so a unit's log-likelihood is the sum of theirs.
    """

    def __init__(self, catches: ClassCatches, mixture: str | None, trap_response: bool) -> None:
        super().__init__(catches, mixture, trap_response)
        self._classes = catches.classes
        self._labels = catches.labels
        self.stock_unit = catches.stock_unit
        self.rows = {
            **self.rows,
            "abundance": catches.stock_rows,
            "presence": catches.stock_rows,
            "detection": catches.rows_with_recaptures if trap_response else catches.occasion_rows,
        }

    def evaluate_by_unit(self, linear: Linear, data: np.ndarray) -> tuple[Floats, Linear]:
        pieces, slopes = super().evaluate_by_unit(linear, data)
        if "dispersion" in slopes:
            slopes = {**slopes, "dispersion": self._by_unit(slopes["dispersion"])}
        return self._by_unit(pieces), slopes

    def anchors(self) -> None:
        """A unit's effect moves all of its classes, so no one count steers it."""

    def detection(self, linear: Linear) -> Floats:
        """Of the unit's fish, at their estimated mix of sizes."""
        fish = self._caught(self.observed) + self.missed(linear).mean + 1e-12
        return sum_runs(super().detection(linear) * fish, self.stock_unit) / sum_runs(fish, self.stock_unit)

    def cells(self, linear: Linear, data: np.ndarray) -> ExpectedCounts:
        """Their `unit` is the stock, whose counts rise and fall together."""
        cells = super().cells(linear, data)
        names = self._labels[cells.unit]
        labels = {**cells.labels, "cell": names + ", " + cells.labels["cell"] if "cell" in cells.labels else names}
        return replace(cells, labels=labels)

    def _by_unit(self, values: Floats) -> Floats:
        total = values[:, :: self._classes].copy()
        for size_class in range(1, self._classes):
            total += values[:, size_class :: self._classes]
        return total
