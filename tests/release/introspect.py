"""Print the commands, routes, settings and Python names of the installed monorail, as JSON.

    python -P tests/release/introspect.py INDEXED_OUTPUT_FOLDER JOB_DATABASE

This is the only part of the release tests that imports more than the public API. It needs the
Typer application and the configuration's schema, and nothing else of the package's layout.
"""

import contextlib
import inspect
import json
import re
import sys
from enum import Enum, EnumType
from importlib import import_module
from pathlib import Path, PurePath
from typing import Literal, Unpack, get_args, get_origin
from unittest import mock

import typer
import uvicorn
import yaml
from starlette.routing import Mount

import monorail
from monorail.cli.app import app


def commands(command, name):
    """Describe a command and those below it. An argument is known by its position."""
    parameters, position = {}, 0
    for parameter in command.params:
        facts = _parameter(parameter)
        if parameter.param_type_name == "argument":
            parameters[f"argument {(position := position + 1)}"] = facts
            continue
        for flag in parameter.opts:
            parameters[flag] = facts
        for flag in parameter.secondary_opts:
            parameters[flag] = facts | {"negates": parameter.opts[0]}
    found = {name: parameters}
    if hasattr(command, "list_commands"):
        context = typer.Context(command)
        for word in command.list_commands(context):
            found |= commands(command.get_command(context, word), f"{name} {word}")
    return found


def _parameter(parameter):
    facts = {
        "required": parameter.required,
        "takes_value": not getattr(parameter, "is_flag", False),
        "default": _plain(parameter.default),
        "choices": _choices(parameter.type_descriptor.annotation) or None,
        "minimum": parameter.min,
        "maximum": parameter.max,
        "repeatable": parameter.multiple or parameter.nargs == -1 or None,
        "variable": parameter.envvar,
    }
    return {key: value for key, value in facts.items() if value is not None or key == "default"}


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return _plain(get_args(annotation))
    if isinstance(annotation, EnumType):
        return _plain(list(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _plain(value):
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Enum):
        return value.value
    return str(value) if isinstance(value, PurePath) else value


def routes(*arguments):
    """Run a command up to where it would serve, and list what its application answers."""
    with (
        mock.patch.object(uvicorn.Server, "run", autospec=True) as run,
        contextlib.redirect_stdout(sys.stderr),
    ):
        app([*arguments, "--port", "0"], standalone_mode=False)
    return sorted(set(_routes(run.call_args.args[0].config.app.routes)))


def _routes(routes, prefix=""):
    for route in routes:
        if included := getattr(route, "original_router", None):
            yield from _routes(included.routes, prefix + route.include_context.prefix)
            continue
        # The name of a path's parameter does not show in a URL.
        path = re.sub(r"\{\w+", "{", prefix + route.path)
        if isinstance(route, Mount):
            yield f"GET {path}/{{:path}}"
        else:
            yield from (f"{method} {path}" for method in route.methods)


def python_names():
    """Describe each public name, and each public member of the classes among them."""
    found = {}
    for name in monorail.__all__:
        value = getattr(monorail, name)
        if not inspect.isclass(value):
            found[name] = _signature(value)
        elif issubclass(value, Exception):
            bases = [base.__name__ for base in value.__mro__[1:]]
            found[name] = {"bases": [b for b in bases if b in (*monorail.__all__, "Exception")]}
        else:
            # A Coverage comes from `read_coverage`, so its constructor is not public.
            found[name] = {} if name == "Coverage" else _signature(value)
            for member, attribute in inspect.getmembers(value):
                if not member.startswith("_") or member in ("__enter__", "__exit__"):
                    found[f"{name}.{member}"] = _signature(attribute)
    return found


def _signature(value):
    if not callable(value):
        return {}
    found = {}
    for position, parameter in enumerate(inspect.signature(value).parameters.values()):
        if get_origin(parameter.annotation) is Unpack:  # A TypedDict lists the keywords.
            [keywords] = get_args(parameter.annotation)
            for name in keywords.__annotations__:
                required = name in keywords.__required_keys__
                found[name] = {"kind": "keyword-only", "required": required}
            continue
        facts = found[parameter.name] = {"kind": parameter.kind.description}
        if parameter.kind < parameter.KEYWORD_ONLY:
            facts["position"] = position
        if parameter.default is not parameter.empty:
            facts["default"] = repr(_plain(parameter.default))
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        facts["required"] = "default" not in facts and not is_variadic
    return found


def config_schema():
    try:
        return import_module("monorail.workflow.config").config_schema()
    except ModuleNotFoundError:  # Release 0.1 had all of it in one file.
        path = Path(monorail.__file__).parents[1] / "config/schemas/config.schema.yaml"
        return yaml.safe_load(path.read_text())


if __name__ == "__main__":
    out, database = sys.argv[1:]
    described = {
        "commands": commands(typer.main.get_command(app), "monorail"),
        "routes": {
            "monorail serve": routes("serve", out),
            "monorail grid dashboard": routes("grid", "dashboard", "--db", database),
        },
        "python": python_names(),
        "config": config_schema(),
    }
    json.dump(described, sys.stdout)
