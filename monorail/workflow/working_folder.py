"""`monorail init`: a folder in which plain `snakemake` works, on one machine or on Slurm."""

import io
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from monorail.errors import InputError
from monorail.system.atomic import write_if_changed
from monorail.workflow.config import snakefile

# This Snakefile looks the workflow up each time, so the folder still works after an upgrade.
_SNAKEFILE = """\
# Settings are in config/config.yaml, and those for Slurm in slurm/config.yaml.
try:
    from monorail.workflow.config import snakefile
except ImportError:
    raise WorkflowError("Use the snakemake that is installed beside monorail.") from None


include: str(snakefile())


rule study:
    default_target: True
    input:
        rules.all.input,
"""


def make_working_folder(
    folder: Path,
    *,
    inputs: Sequence[str],
    reference: Path,
    source: str,
    options: Mapping[str, object],
    account: str | None = None,
    partition: str | None = None,
    force: bool = False,
) -> None:
    """Write a Snakefile, and the shipped settings with the given values and all their comments.

    Raises InputError if a file exists with other content, unless `force` is set.
    """
    shipped = snakefile().parent / "config"
    sheets = [str(Path(each).resolve()) if Path(each).exists() else each for each in inputs]
    cores = [int(n) for n in re.findall(r"\d+", _ask_slurm("sinfo", "-h", "-o", "%c") or "")]
    most_cores = max(cores, default=8)
    settings = {
        "sheets": sheets,
        "reference": str(reference.resolve()),
        "source": source,
        "options": options,
        "threads": {"align": min(8, most_cores), "aggregate": min(4, most_cores)},
    }
    config = _with_values((shipped / "config.yaml").read_text(), settings)
    profile = _slurm_profile(
        (shipped / "slurm" / "config.yaml").read_text(),
        {"slurm_account": account, "slurm_partition": partition},
        lacks_accounting=bool(cores) and _ask_slurm("sacct", "-n", "-X", "-j", "1") is None,
    )
    files = {
        folder / "Snakefile": _SNAKEFILE,
        folder / "config" / "config.yaml": config,
        folder / "slurm" / "config.yaml": profile,
        folder / "profiles" / "default" / "config.yaml": (
            shipped / "local/config.yaml"
        ).read_text(),
    }
    for path, text in files.items():
        if not force and path.exists() and path.read_bytes() != text.encode():
            raise InputError.at(path, "exists, with other content", "Edit it, or give --force")
    for path, text in files.items():
        write_if_changed(path, text.encode())


def _slurm_profile(
    template: str, names: Mapping[str, str | None], *, lacks_accounting: bool
) -> str:
    resources = {}
    for key, name in names.items():
        if name is not None:
            # Snakemake evaluates these as Python, and the plugin puts them in a shell command.
            if not re.fullmatch(r"[\w.,+-]+", name):
                raise InputError(f"{name!r} cannot be the name of a Slurm account or partition.")
            resources[key] = f"'{name}'"
            template = template.replace(f"# {key}:", f"{key}:")
    values: dict[str, object] = {"default-resources": resources}
    if lacks_accounting:
        values["slurm-status-command"] = "squeue"
    return _with_values(template, values)


def _with_values(template: str, values: Mapping[str, object]) -> str:
    """Return a YAML document with these values set, and its comments kept."""
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 1 << 20
    yaml.indent(sequence=4, offset=2)
    document, text = yaml.load(template), io.StringIO()
    _update(document, values)
    yaml.dump(document, text)
    return text.getvalue()


def _update(section: CommentedMap, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if key not in section:
            # At the end, it would come after the comment that introduces the next section.
            section.insert(0, key, _quoted(value))
        elif isinstance(value, Mapping):
            _update(section[key], value)
        else:
            section[key] = _quoted(value)
            if comment := section.ca.items.get(key, [None] * 3)[2]:
                comment.column = 0  # It then follows the new value after one space.


def _quoted(value: object) -> object:
    """Quote every string, because Snakemake reads YAML 1.1, in which a bare `no` means false."""
    if isinstance(value, list | tuple):
        return list(map(_quoted, value))
    return DoubleQuotedScalarString(value) if isinstance(value, str) else value


def _ask_slurm(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return None
