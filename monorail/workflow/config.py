"""The workflow's files, and its configuration: the schema, the defaults and the checks."""

import json
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from monorail.errors import InputError
from monorail.studies.derived_sources import DERIVED_SOURCES, STUDY_OPTIONS
from monorail.summarize.options import schema_properties

Config = dict[str, Any]

# A command that starts Snakemake puts what it has to tell the workflow under this key.
DRIVER = "driver"

_REMEDY = "Correct it in config/config.yaml, or after --config"


def snakefile() -> Path:
    """Return the wheel's copy of the Snakefile, or else the checkout's."""
    package = Path(__file__).resolve().parent
    installed = package / "files" / "Snakefile"
    return installed if installed.is_file() else package.parents[1] / "Snakefile"


def config_schema() -> Config:
    """Return the JSON schema, with the keys that follow from the lists of the four seams."""
    path = snakefile().parent / "config" / "schemas" / "config.schema.yaml"
    schema: Config = yaml.safe_load(path.read_text())
    keys = schema["properties"]
    keys["options"]["properties"] = schema_properties()
    for option, meaning in STUDY_OPTIONS.items():
        keys[option] = {"description": meaning, "type": "boolean", "default": False}
    for source in DERIVED_SOURCES.values():
        keys[f"{source.option}_step"] = {
            "description": f"Only prepare {source.title} (index), or only make its runs (align)",
            "enum": ["index", "align", None],
            "default": None,
        }
        keys[f"{source.option}_junctions"] = {
            "description": f"A list of junctions for {source.title}, in place of the runs' own",
            "type": "string",
            "default": "",
        }
    return schema


def complete_config(config: Mapping[str, Any]) -> Config:
    """Check a configuration, and return it with its defaults filled in."""
    schema = config_schema()
    complete = _with_defaults(config, schema)
    if DRIVER not in config:  # A command has checked its own, and the validator is slow to import.
        _check(complete, schema)
    return complete


def _check(config: Mapping[str, Any], schema: Config) -> None:
    from jsonschema import Draft202012Validator

    for key in config.keys() - schema["properties"].keys():
        if meant := get_close_matches(str(key), schema["properties"], n=1, cutoff=0.8):
            raise InputError.at(f"The setting {key}", f"looks like {meant[0]} misspelt", _REMEDY)
        if key in schema["properties"]["options"]["properties"]:
            raise InputError.at(f"The setting {key}", "belongs under `options`", _REMEDY)
    for error in Draft202012Validator(schema).iter_errors(dict(config)):
        place = f"The setting {'.'.join(map(str, error.path))}" if error.path else "The settings"
        raise InputError.at(place, error.message, _REMEDY)


def _with_defaults(config: Mapping[str, Any], schema: Config) -> Config:
    complete = dict(config)
    for key, described in schema["properties"].items():
        if "default" not in described:
            continue
        value = config.get(key, described["default"])
        if isinstance(value, Mapping) and "properties" in described:
            value = _with_defaults(value, described)
        elif isinstance(value, str) and described.get("type") in ("boolean", "integer"):
            with suppress(ValueError):  # Snakemake leaves `--config cohort=true` as text.
                value = json.loads(value.lower())
        complete[key] = value
    return complete
