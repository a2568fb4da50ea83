"""Dates as people write them. Day and month are never guessed: the column must show their order, or be told it."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from estimation import codes
from estimation.tables.numbers import ParsedTexts
from estimation.tables.table import WritingStyle, quote

NOT_A_DATE = codes.fault("not_a_date", "A cell in a column of dates holds something else.")
AMBIGUOUS_DATE = codes.fault("ambiguous_date", "A date could have either its day or its month first.")

_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DATE = re.compile(
    r"(?P<a>[0-9]{1,4}|[a-z]{3,9})(?P<gap>[-/. ]) ?(?P<b>[0-9]{1,2}|[a-z]{3,9})(?:[-/. ]|, ?|\. )(?P<c>[0-9]{1,4})"
    r"(?:[t ](?P<time>[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+][0-9:]{2,5}))?))?"
)
_COMPACT = re.compile(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})")
_SERIAL = re.compile(r"([2-6][0-9]{4})([.,][0-9]+)?")
_SERIAL_OF_EPOCH = 25569
_MIDNIGHT = re.compile(r"0?0:00(:00(\.0+)?)?|12:00(:00)? ?am")


def iso_date(days: float) -> str:
    """Days since 1970-01-01 as a date."""
    return (_EPOCH + datetime.timedelta(days=days)).isoformat()


def time_of_day(text: str) -> str:
    """The time that follows a date, unless there is none or it is the midnight that programs append."""
    match = _DATE.fullmatch(text.lower())
    time = (match and match["time"]) or ""
    return "" if _MIDNIGHT.fullmatch(time) else time


def looks_like_date(text: str) -> bool:
    """Whether a text is a date with separators, in either order of day and month."""
    return not text.isdigit() and _readings(text) != (None, None)


def parse_dates(texts: Sequence[str], style: WritingStyle, serials: bool = False) -> ParsedTexts:
    """Days since 1970-01-01 for each text. `serials` admits a spreadsheet's day numbers, where dates are expected."""
    readings = {at: _readings(text) for at, text in enumerate(texts) if text.casefold() not in style.missing}
    for at in readings if serials else ():
        if serial := _SERIAL.fullmatch(texts[at]):
            readings[at] = (int(serial[1]) - _SERIAL_OF_EPOCH,) * 2
    shown = {"dmy" if mdy is None else "mdy" for dmy, mdy in readings.values() if (dmy is None) != (mdy is None)}
    order = style.date_order or (shown.pop() if len(shown) == 1 else None)
    values = np.full(len(texts), np.nan)
    problems = {}
    for at, (dmy, mdy) in readings.items():
        day = mdy if order == "mdy" else dmy
        if order is None and dmy != mdy:
            remedy = "Write dates as 2024-06-30, or set the table's `date_order` to dmy or mdy."
            problems[at] = AMBIGUOUS_DATE, f"The order of day and month in {quote(texts[at])} is unclear. {remedy}"
        elif day is None:
            problems[at] = NOT_A_DATE, f"{quote(texts[at])} cannot be read as a date. Write it as 2024-06-30."
        else:
            values[at] = day
    return ParsedTexts(values, problems)


def _readings(text: str) -> tuple[int | None, int | None]:
    """The day if the day comes first, and if the month does."""
    if compact := _COMPACT.fullmatch(text):
        day = _day(*compact.groups())
        return day, day
    match = _DATE.fullmatch(text.lower())
    if not match:
        return None, None
    a = match["a"]
    b = match["b"]
    c = match["c"]
    if len(a) == 4 and a.isdigit():
        day = _day(a, b, c)
    elif a.isalpha():
        day = _day(c, a, b)
    elif b.isalpha() or match["gap"] == ".":
        day = _day(c, b, a)
    else:
        return _day(c, b, a), _day(c, a, b)
    return day, day


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4):
        return None
    named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
    try:
        full_year = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
        return (datetime.date(full_year, named[0] if named else int(month), int(day)) - _EPOCH).days
    except ValueError:
        return None
