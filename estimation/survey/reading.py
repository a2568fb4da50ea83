"""From an analysis and its tables to validated groups, with every fault and warning found on the way."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimation import codes
from estimation.arrays import Bools, Columns
from estimation.limits import FACTOR_LEVELS
from estimation.problems import MAX_FAULTS, Fault, InvalidInput, Notice
from estimation.survey.census import Census, take_census
from estimation.survey.coverage import uncovered_visits
from estimation.survey.description import describe_survey, describe_tables
from estimation.survey.extras import read_new_units, read_temperatures
from estimation.survey.groups import split_groups
from estimation.survey.interpreter import Interpreter
from estimation.survey.joins import select
from estimation.survey.ledger import Ledger
from estimation.survey.loading import Loaded, load_tables
from estimation.survey.model import Group, Needs
from estimation.survey.plan import Plan, make_plan
from estimation.survey.roster import make_roster
from estimation.tables import TABLE_NAMES, Source
from estimation.tables.grid import EMPTY_TABLE

UNITS_EXCLUDED = codes.warning("units_excluded", "Units with faulty rows were left out; `excluded` lists the faults.")
NOT_SAMPLED = codes.warning("not_sampled", "Units at which no occasion was made were left out.")


@dataclass(frozen=True)
class Reading:
    """The outcome of reading. There are either `faults` or `groups`."""

    faults: list[Fault] = field(default_factory=list)
    fault_count: int = 0
    groups: list[Group] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    excluded: Columns = field(default_factory=dict)
    """The faults that `on_invalid: skip` passed over: `by` and unit keys, then table, row, column, code, message."""
    data_sha256: str = ""
    description: dict[str, Any] = field(default_factory=dict)
    """As `DescriptionSchema` has it."""


def read_survey(document: Mapping[str, Any], tables: Mapping[str, Source], needs: Needs) -> Reading:
    """Read and check the tables of an analysis that `SurveySchema` has loaded. Faulty data raise nothing."""
    ledger = Ledger(skip=document.get("on_invalid") == "skip")
    loaded = Loaded()
    description: dict[str, Any] = {"layout": None, "tables": [], "survey": None}
    plan = None
    reading = Reading()
    try:
        plan = make_plan(document, needs)
        description["layout"] = plan.layout
        load_tables(plan, tables, loaded, ledger)
        absent = {name for name in needs.optional if not any(name in frame for frame in loaded.sampling)}
        plan = replace(plan, needs=replace(needs, variables=needs.variables - absent))
        reading = _read(plan, loaded, ledger, description)
    except InvalidInput as refusal:
        ledger.refuse(refusal.faults, refusal.total)
    if plan is not None:
        description["tables"] = describe_tables(plan, loaded)
    return replace(
        reading,
        faults=sorted(ledger.faults, key=_place)[:MAX_FAULTS],
        fault_count=ledger.fault_count,
        notices=ledger.notices,
        data_sha256=loaded.digest(),
        description=description,
    )


def _place(fault: Fault) -> tuple[int, int]:
    return TABLE_NAMES.index(fault.table) if fault.table in TABLE_NAMES else -1, fault.row or 0


def _read(plan: Plan, loaded: Loaded, ledger: Ledger, description: dict[str, Any]) -> Reading:
    read = Interpreter(ledger)
    selection = select(plan, loaded.sampling, read)
    roster = make_roster(plan, selection, read)
    uncovered = uncovered_visits(plan, selection, roster, read)
    census = take_census(plan, roster, uncovered, read)
    frames = loaded.frames
    places = read_new_units(frames["new_units"], census.variables) if len(frames.get("new_units", ())) else None
    temperatures = read_temperatures(frames["temperatures"], read) if "temperatures" in frames else None
    faulty = ledger.faulty(roster.size) & ~roster.each_kind(uncovered)
    description["survey"] = describe_survey(plan, census, faulty)
    _warn_of_left_out(census, faulty, uncovered, ledger)
    ledger.stop_if_refused()

    groups = list(split_groups(plan, census, faulty))
    if places or temperatures:
        for at, group in enumerate(groups):
            new_units = places.of_group(group.key) if places else None
            groups[at] = replace(group, survey=replace(group.survey, new_units=new_units, temperatures=temperatures))
    if not groups:
        ledger.refuse([Fault(EMPTY_TABLE, "No unit has a count for any occasion.", "catch")])
    ledger.refuse(dict.fromkeys(_level_faults(plan, groups)))
    ledger.stop_if_refused()
    return Reading(groups=groups, excluded=_excluded(plan, census, faulty, ledger))


def _warn_of_left_out(census: Census, faulty: Bools, uncovered: Bools, ledger: Ledger) -> None:
    roster = census.roster
    if len(idle := np.flatnonzero(~census.sampled & ~faulty & ~roster.each_kind(uncovered))):
        ledger.warn(
            NOT_SAMPLED, f"{len(idle):,} unit(s) have no occasion made, and were left out: {roster.names(idle)}."
        )
    if ledger.skip and len(units := np.flatnonzero(faulty)):
        message = f"{len(units):,} unit(s) were left out for faults that `excluded` lists: {roster.names(units)}."
        ledger.warn(UNITS_EXCLUDED, message)


def _level_faults(plan: Plan, groups: list[Group]) -> Iterator[Fault]:
    for group in groups:
        for name, covariate in group.survey.covariates.items():
            if len(covariate.levels or ()) > FACTOR_LEVELS and name not in plan.needs.factors:
                message = (
                    f"{name} is text with more than {FACTOR_LEVELS} different values, too many for a factor. "
                    "Pool its levels, or correct it if it should hold numbers."
                )
                yield Fault(codes.LIMIT_EXCEEDED, message, None, None, name)


def _excluded(plan: Plan, census: Census, faulty: Bools, ledger: Ledger) -> Columns:
    found = [(unit, fault) for unit, fault in dict.fromkeys(ledger.exclusions) if faulty[unit]]
    found.sort(key=lambda pair: (pair[0], _place(pair[1])))
    units = np.array([unit for unit, _ in found], dtype=np.int64)
    columns: Columns = {name: census.roster.labels[name][units] for name in plan.keys}
    for name in ("table", "row", "column", "code", "message"):
        columns[name] = [getattr(fault, name) for _, fault in found]
    return columns
