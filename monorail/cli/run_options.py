"""The flags that say how runs are made, declared once for every command that makes runs."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from monorail.aligners.registry import ALIGNERS
from monorail.store.aligners import DEFAULT_ALIGNER
from monorail.summarize.options import (
    ALIGNER_HELP,
    COLLAPSE_MB_HELP,
    DEFAULT_COLLAPSE_MB,
    MAX_COLLAPSE_MB,
    SWITCHES,
    RunOptions,
)

if TYPE_CHECKING:
    AlignerName = str
else:
    AlignerName = Literal[tuple(ALIGNERS)]


def with_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `options: RunOptions` with the flags that make one.

    Put it below `@app.command()`. The flags take that parameter's place in `--help`.
    """

    @wraps(command)
    def with_flags(*, collapse: bool, **arguments: Any) -> None:
        config = {key: arguments.pop(key) for key in RunOptions().as_config()}
        if not collapse:
            config["collapse_mb"] = 0
        command(**arguments, options=RunOptions.from_config(config))

    return replace_parameter(with_flags, "options", _flags())


def replace_parameter(
    command: Callable[..., None], name: str, flags: list[inspect.Parameter]
) -> Callable[..., None]:
    """Have Typer see these flags in the place of one of a command's parameters."""
    parameters = []
    for each in inspect.signature(command).parameters.values():
        parameters += flags if each.name == name else [each.replace(kind=each.KEYWORD_ONLY)]
    # Typer reads both of these.
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def flag(key: str, kind: Any, default: object, *names: str, **more: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*names, **more)]
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _flags() -> list[inspect.Parameter]:
    default = f"{DEFAULT_ALIGNER}, if the reference has its index"
    choice = {"case_sensitive": False, "help": ALIGNER_HELP, "show_default": default}
    collapse_help = "Align each distinct read once. The results are the same."
    limits = {"min": 1, "max": MAX_COLLAPSE_MB}
    return [
        flag("aligner", AlignerName | None, None, **choice),
        *(flag(key, bool, False, each.flag, help=each.help) for key, each in SWITCHES.items()),
        flag("collapse", bool, True, "--collapse/--no-collapse", help=collapse_help),
        flag("collapse_mb", int, DEFAULT_COLLAPSE_MB, help=COLLAPSE_MB_HELP, **limits),
    ]
