"""What formulas ask of the tables."""

from collections.abc import Sequence
from dataclasses import replace

from estimation.formula.syntax import (
    BUILT_IN,
    SUPPLIED,
    Call,
    Formula,
    Variable,
    compared_with_text,
    variables_in,
    walk,
)
from estimation.survey.model import Needs


def with_formulas(needs: Needs, formulas: Sequence[Formula]) -> Needs:
    """Add the columns that the formulas use, and how they use them."""
    used: dict[str, set[str]] = {key: set() for key in ("variables", "numbers", "positive", "non_negative", "factors")}
    for formula in dict.fromkeys(formulas):
        used["variables"].update(formula.variables)
        used["factors"].update(name for names in formula.groupings for name in names)
        used["numbers"].update(variables_in(*formula.offsets))
        for part in (part for whole in formula.expressions for part in walk(whole)):
            match part:
                case Call("factor", Variable(name)):
                    used["factors"].add(name)
                    continue
                case Call("log", Variable(name)):
                    used["positive"].add(name)
                case Call("sqrt", Variable(name)):
                    used["non_negative"].add(name)
            if isinstance(part, Call):
                used["numbers"].update(set(variables_in(part)) - compared_with_text(part))
                used["factors"].update(compared_with_text(part))
    # A bare variable is what its cells are, even if another term uses it as a factor or a group.
    used["factors"] -= {part.name for each in formulas for part in each.expressions if isinstance(part, Variable)}
    needs = replace(needs, optional=needs.optional | (used["variables"] & SUPPLIED))
    return replace(needs, **{key: getattr(needs, key) | (names - BUILT_IN) for key, names in used.items()})
