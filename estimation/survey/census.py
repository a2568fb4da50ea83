"""All units of all groups as one survey, before faulty units are taken out and the groups are parted."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Bools, Floats, Ints, Texts
from estimation.survey.captures import Captures, read_captures
from estimation.survey.covariates import Variables, read_covariates
from estimation.survey.entries import check_own, read_entries, whole
from estimation.survey.grid import make_grid
from estimation.survey.indexing import add_up, any_in_row
from estimation.survey.interpreter import Interpreter
from estimation.survey.model import Covariate, Records, Survey
from estimation.survey.placing import Placer
from estimation.survey.plan import Plan
from estimation.survey.roster import Roster


@dataclass(frozen=True)
class Census:
    """In `survey`, records are unsorted, and factors and size classes are numbered as in their vocabularies."""

    survey: Survey
    roster: Roster
    sampled: Bools
    variables: Variables
    classes: tuple[Ints, Ints] | None = None
    """Pairs of a unit and a size class that it has a row for, even a row of zeros."""


def take_census(plan: Plan, roster: Roster, uncovered: Bools, read: Interpreter) -> Census:
    entries = read_entries(plan, roster, read)
    grid = make_grid(plan, roster, entries, uncovered, read.ledger)
    sampled = any_in_row(grid.made)
    index_counts = None
    if plan.needs.index_count:
        index_counts, counted = _index_counts(plan, roster, sampled, read)
        sampled = sampled | counted
    placer = Placer(roster, entries, grid, sampled, plan.row_per_occasion, read.ledger)
    days, entry_days = _dates(plan, placer, read)
    captures = read_captures(plan, roster, entries, grid, entry_days, read)
    variables = Variables(plan, read)
    covariates = read_covariates(variables, placer, captures.rows)
    area = plan.single("area")
    survey = Survey(
        layout=plan.layout,
        keys={name: roster.labels[name] for name in plan.roles["unit"] if name not in plan.by},
        occasions=entries.occasions.labels,
        made=grid.made,
        counts=captures.counts,
        recaptured=captures.recaptured,
        at_large=captures.at_large,
        records=_detailed(plan, captures, covariates, placer, read),
        covariates=covariates,
        length_column=plan.single("length"),
        size_class_column=plan.single("size_class"),
        area=placer.on_units(read.numbers(placer.holder(area, True), area, "positive")) if area else None,
        effort=_effort(plan, placer, read),
        days=days,
        index_counts=index_counts,
        strata={name: _stratum(name, placer, read) for name in plan.totals_by if name not in plan.by},
    )
    classes = None
    if survey.size_class_column:
        labels = read.labels(roster.frames.catch, survey.size_class_column).values[grid.row]
        classes = grid.unit[~np.isnan(labels)], labels[~np.isnan(labels)].astype(np.int64)
    return Census(survey, roster, sampled, variables, classes)


def _index_counts(plan: Plan, roster: Roster, fished: Bools, read: Interpreter) -> tuple[Ints, Bools]:
    counts = read.counts(roster.frames.catch, plan.roles["count"])
    check_own(read.ledger, roster, counts, required=fished[roster.unit_of_row])
    rows = roster.own_rows
    units = roster.unit_of_row[rows]
    counted = add_up(units, (~counts.missing[rows]).astype(np.int64), roster.size) > 0
    return add_up(units, whole(counts.values[rows]), roster.size), counted


def _dates(plan: Plan, placer: Placer, read: Interpreter) -> tuple[Floats | None, Floats | None]:
    """The date of each occasion, and of each entry of the grid."""
    names = plan.roles.get("date")
    catch = placer.roster.frames.catch
    grid = placer.grid
    if names is None:
        return None, None
    required = "date" in plan.needs.required_roles
    names = plan.spread.get(names, names) if isinstance(names, str) else names
    if isinstance(names, list):
        days = placer.across([read.dates(catch, name) for name in names], "columns.date", required)
        return days, days[grid.unit, grid.occasion]
    holder = placer.holder(names)
    dates = read.dates(catch if holder.name == "units" and names in catch else holder, names)
    days = placer.earliest(dates, required)
    return days, dates.values[grid.row] if dates.frame is catch else days[grid.unit, grid.occasion]


def _effort(plan: Plan, placer: Placer, read: Interpreter) -> Floats | None:
    names = plan.roles.get("effort")
    if names is None:
        return None
    names = plan.spread.get(names, names) if isinstance(names, str) else names
    if isinstance(names, list):
        catch = placer.roster.frames.catch
        return placer.across([read.numbers(catch, name, "positive") for name in names], "columns.effort")
    return placer.on_occasions(read.numbers(placer.holder(names), names, "positive"))


def _stratum(name: str, placer: Placer, read: Interpreter) -> Texts:
    if name in placer.roster.labels:
        return placer.roster.labels[name]
    numbers = placer.on_units(read.labels(placer.holder(name, True), name, key=True))
    return read.vocabulary(name).texts[np.nan_to_num(numbers, nan=-1).astype(np.int64)]


def _detailed(
    plan: Plan, captures: Captures, covariates: dict[str, Covariate], placer: Placer, read: Interpreter
) -> Records | None:
    """The records with their size classes, nets and repeated measurements."""
    records = captures.records
    rows = captures.rows
    if records is None or rows is None:
        return records
    catch = placer.roster.frames.catch
    grid = placer.grid
    if column := plan.single("size_class"):
        records = replace(records, size_class=whole(covariates[column].values))
    if column := plan.single("stop_net"):
        flags = read.flags(catch, column)
        read.ledger.check(flags, rows, records.unit)
        records = replace(records, stop_net=flags.values[rows] == 1)
    if (column := plan.single("length")) and captures.record_of_entry is not None:
        measured = read.numbers(catch, column, "positive")
        at = np.flatnonzero(captures.record_of_entry >= 0)
        later = at[rows[captures.record_of_entry[at]] != grid.row[at]]
        read.ledger.check(measured, grid.row[later], grid.unit[later], required=False)
        lengths = np.full(records.history.shape, np.nan)
        lengths[captures.record_of_entry[at], grid.occasion[at]] = measured.values[grid.row[at]]
        records = replace(records, lengths=lengths)
    return records
