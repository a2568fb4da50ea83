"""The rows that a formula is evaluated on: a survey's units, occasions or fish, or places to predict for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimation.arrays import Bools, Floats, Ints
from estimation.formula.syntax import OCCASION, RECAPTURE
from estimation.survey.model import Covariate, Places, Scope, Survey


@dataclass(frozen=True)
class Values:
    """A variable on some rows: numbers, or for a factor, positions in `levels`."""

    numbers: Floats
    levels: tuple[str, ...] | None = None

    def labels(self) -> tuple[Ints, tuple[str, ...]]:
        """The variable as a factor: each row's position in the levels (-1 if it is missing), and the levels."""
        known = ~np.isnan(self.numbers)
        if self.levels is not None:
            return np.where(known, self.numbers, -1).astype(np.int64), self.levels
        distinct = np.unique(self.numbers[known])
        positions = np.where(known, np.searchsorted(distinct, self.numbers), -1)
        return positions, tuple(f"{number:.15g}" for number in distinct)


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row's unit and, where it has them, its occasion and record. `given` overrides any covariate."""

    unit: Ints
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    occasion: Ints | None = None
    occasions: tuple[str, ...] = ()
    record: Ints | None = None
    given: Mapping[str, Values] = field(default_factory=dict)
    informative: Bools | None = None
    """The rows that the observed data say something about, if others are there only for simulated data."""

    @classmethod
    def of_units(cls, survey: Survey) -> "Rows":
        return cls(np.arange(survey.size), survey.covariates)

    @classmethod
    def of_occasions(cls, survey: Survey) -> "Rows":
        """The occasions made, unit by unit."""
        unit, occasion = np.nonzero(survey.made)
        return cls(unit, survey.covariates, occasion, survey.occasions)

    @classmethod
    def of_places(cls, places: Places) -> "Rows":
        return cls(np.arange(len(places.rows)), places.covariates)

    @classmethod
    def of_scope(cls, survey: Survey, scope: Scope) -> tuple["Rows", Floats]:
        """The rows that a variable of this scope belongs to, and how many times each counts."""
        if scope == "record" and survey.records is not None:
            records = survey.records
            first = records.history.argmax(axis=1)
            rows = cls(records.unit, survey.covariates, first, survey.occasions, np.arange(len(first)))
            return rows, records.count.astype(float)
        rows = cls.of_units(survey) if scope == "unit" else cls.of_occasions(survey)
        return rows, np.ones(rows.size)

    @property
    def size(self) -> int:
        return len(self.unit)

    def has(self, name: str) -> bool:
        return name in self.given or name in self.covariates

    def values(self, name: str) -> Values:
        if name in self.given:
            return self.given[name]
        if name == OCCASION and self.occasion is not None:
            return Values(self.occasion.astype(float), self.occasions)
        if name == RECAPTURE:
            return Values(np.zeros(self.size))
        covariate = self.covariates[name]
        where: Any = {"unit": self.unit, "occasion": (self.unit, self.occasion), "record": self.record}[covariate.scope]
        return Values(covariate.values[where], covariate.levels)

    def take(self, chosen: Ints | slice) -> "Rows":
        return replace(
            self,
            unit=self.unit[chosen],
            occasion=None if self.occasion is None else self.occasion[chosen],
            record=None if self.record is None else self.record[chosen],
            informative=None if self.informative is None else self.informative[chosen],
            given={name: Values(values.numbers[chosen], values.levels) for name, values in self.given.items()},
        )

    def having(self, name: str, values: Values) -> "Rows":
        return replace(self, given={**self.given, name: values})
