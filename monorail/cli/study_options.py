"""The flags that ask for optional study stages and for derived sources, such as --cohort."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from monorail.cli.run_options import flag, replace_parameter
from monorail.studies.derived_sources import STUDY_OPTIONS


def with_study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `study_options` with a flag for each of them."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        chosen = frozenset(option for option in STUDY_OPTIONS if arguments.pop(option))
        command(**arguments, study_options=chosen)

    flags = [
        flag(option, bool, False, f"--{option.replace('_', '-')}", help=meaning)
        for option, meaning in STUDY_OPTIONS.items()
    ]
    return replace_parameter(with_flags, "study_options", flags)
