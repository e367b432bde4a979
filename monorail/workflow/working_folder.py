"""`monorail init`: a folder in which plain `snakemake` works, on one machine or on Slurm."""

import json
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from monorail.errors import InputError
from monorail.summarize.options import RunOptions
from monorail.system.atomic import write_if_changed
from monorail.workflow.config import snakefile

# It finds the workflow afresh each time, so the folder outlives an upgrade.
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
    options: RunOptions,
    account: str | None = None,
    partition: str | None = None,
    force: bool = False,
) -> None:
    """The shipped files with the given values put in, so that their comments stay."""
    shipped = snakefile().parent / "config"
    sheets = [str(Path(each).resolve()) if Path(each).exists() else each for each in inputs]
    config = (shipped / "config.yaml").read_text()
    config = _set(config, "reference", str(reference.resolve()))
    config = config.replace(
        "  - config/samples.tsv\n", "".join(f"  - {_quoted(x)}\n" for x in sheets)
    )
    for name, value in {"source": source, **options.as_config()}.items():
        config = _set(config, name, value)
    cores = [int(n) for n in re.findall(r"\d+", _ask_slurm("sinfo", "-h", "-o", "%c") or "")]
    for name, wanted in ("align", 8), ("aggregate", 4):
        config = _set(config, name, min(wanted, max(cores, default=wanted)))

    profile = (shipped / "slurm" / "config.yaml").read_text()
    for name, given in ("slurm_account", account), ("slurm_partition", partition):
        if given is not None:
            # Snakemake evaluates these as Python, and the plugin puts them in a shell command.
            if not re.fullmatch(r"[\w.,+-]+", given):
                raise InputError(f"{given!r} cannot be the name of a Slurm account or partition.")
            profile = _set(profile.replace(f"# {name}:", f"{name}:"), name, f"'{given}'")
    if cores and _ask_slurm("sacct", "-n", "-X", "-j", "1") is None:  # It keeps no accounts.
        profile = _set(profile, "slurm-status-command", "squeue")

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


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _set(text: str, name: str, value: object) -> str:
    return re.sub(rf"(?m)^( *{name}: )\S+", lambda found: found[1] + _quoted(value), text)


def _ask_slurm(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return None
