"""The protocol's operators on numbers."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monorail.query.language import Filter, QueryError, shown

_OPERATORS = {
    ":": operator.eq,
    "!:": operator.ne,
    "<": operator.lt,
    "<:": operator.le,
    ">": operator.gt,
    ">:": operator.ge,
}


def as_number(text: str) -> float | None:
    try:
        number = float(text.replace("e ", "e+"))  # An unescaped + arrives as a space.
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def number_in(condition: Filter) -> float:
    if (number := as_number(condition.value)) is None:
        raise QueryError(f"{condition.field} is a number, and {shown(condition.value)} is not.")
    return number


def compare(values: NDArray[Any], condition: Filter) -> NDArray[np.bool_]:
    """Test each value against the condition. A missing value never passes."""
    passes: NDArray[np.bool_] = _OPERATORS[condition.operator](values, number_in(condition))
    passes &= ~np.isnan(values)
    return passes


def require_equality(condition: Filter) -> None:
    if condition.operator not in (":", "!:"):
        raise QueryError(
            f"{condition.field} is text, so takes : or !: and not {condition.operator}."
        )
