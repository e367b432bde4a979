"""Rules for the names that become parts of paths and URLs."""

import re

from monorail.errors import InputError

MAX_NAME_LENGTH = 100
NAME_PATTERN = r"[A-Za-z0-9_](?:[A-Za-z0-9_.+-]*[A-Za-z0-9_+-])?"
NAME_RULE = (
    f"Use up to {MAX_NAME_LENGTH} letters, digits and the signs _ . + -, "
    "with a letter, digit or _ first and no dot last"
)


def is_safe_name(name: str) -> bool:
    # A name must not end in a dot, because recount3 names folders after its last two characters.
    return len(name) <= MAX_NAME_LENGTH and re.fullmatch(NAME_PATTERN, name) is not None


def require_safe_name(name: str, kind: str) -> str:
    if not is_safe_name(name):
        raise InputError(f"{name!r} cannot be used as {kind}. {NAME_RULE}.")
    return name
