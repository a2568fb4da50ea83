"""The kinds of result column, and the columns that many tables share."""

from estimation.outputs import Column


def text(name: str, description: str) -> Column:
    return Column(name, "text", description)


def whole(name: str, description: str) -> Column:
    return Column(name, "integer", description)


def number(name: str, description: str) -> Column:
    return Column(name, "number", description)


def estimated(description: str) -> tuple[Column, ...]:
    """An estimate with its standard error and interval."""
    return (
        number("estimate", description),
        number("se", "Its standard error, or posterior standard deviation."),
        number("lower", "The interval's lower limit."),
        number("upper", "The interval's upper limit; null if there is none."),
    )


def limited(name: str, description: str) -> tuple[Column, ...]:
    """A further quantity with its interval."""
    return (
        number(name, description),
        number(f"{name}_lower", f"The lower limit of `{name}`."),
        number(f"{name}_upper", f"The upper limit of `{name}`."),
    )


STATUS = text("status", "`ok`, or a code for why the estimate is doubtful or null.")
MODEL = text("model", "The model's name.")
PARAMETER = text("parameter", "What the formula predicts, such as `abundance` or `detection`.")
TERM = text("term", "The term's name.")
ESTIMATOR = text("estimator", "The estimator, for methods that have several.")
CAUGHT = whole("caught", "The least number of fish known to be present.")
MEDIAN = number("median", "The posterior median.")
OCCASION = text("occasion", "The occasion.")
DENSITY = limited("density", "Fish per unit of `area`, where that is given.")
