"""What a survey's passes can tell about changes in detection from one to the next."""

from estimation.formula.parser import parse
from estimation.inference.detection_checks import Check
from estimation.survey.model import Survey

BETWEEN_UNITS = Check("units", parse("~ (1 | unit)"))
UNIT_COEFFICIENTS = Check("units", parse("~ factor(unit)"), by_score_alone=True)

_MOST_OCCASIONS = 12
"""Beyond this, occasions are likely to be dates that few units share."""


def most_passes(survey: Survey) -> int:
    """Among the units that caught fish."""
    return int(survey.made[survey.counts.any(axis=1)].sum(axis=1).max(initial=0))


def pass_term(survey: Survey, removal: bool) -> str | None:
    """The term for a change between passes, or None if the design cannot tell.

    Removal spends one pass on abundance and one on detection, so only a third shows a change. Fish that are put back
    show each pass's own detection.
    """
    passes = most_passes(survey)
    if passes < (3 if removal else 2):
        return None
    return "later_pass" if removal or passes == 2 or len(survey.occasions) > _MOST_OCCASIONS else "occasion"


def between_passes(survey: Survey, removal: bool) -> list[Check]:
    term = pass_term(survey, removal)
    return [Check("passes", parse(f"~ {term}"))] if term else []
