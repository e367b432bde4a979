"""Pass secrets to the jobs that need them, by naming the files that hold them."""

import os
from collections.abc import Sequence
from pathlib import Path

from monorail.errors import InputError
from monorail.sources.run_source import RunSource
from monorail.sources.settings import variable

# This holds the whole source of the one run that a child process works on.
SOURCE_VARIABLE = "_MONORAIL_RUN_SOURCE"


def export_key_files(*, gdc_token: Path | None = None, dbgap_key: Path | None = None) -> None:
    """Check the key files, and set their environment variables for child processes.

    A file that is not given here is taken from its variable.
    """
    for setting, given in (("gdc_token_file", gdc_token), ("dbgap_key_file", dbgap_key)):
        if named := given or os.environ.get(variable(setting)):
            path = Path(named).expanduser().absolute()
            if not os.path.isfile(path):  # noqa: PTH113  Path's raises if the name is too long.
                # The message omits the value, which may be the secret itself.
                option = "--" + setting.removesuffix("_file").replace("_", "-")
                raise InputError(
                    f"{option if given else variable(setting)} names no file. "
                    "Give the path of the file, not its content."
                )
            os.environ[variable(setting)] = str(path)


def with_secrets(source: RunSource, run: str, sheets: Sequence[Path]) -> RunSource:
    """Restore the passwords and signatures of a stored source.

    They come from the user's own sheets, or from the variable that a parent process has set.
    """
    wanted = [file.location for file in source.files() if file.lacks_secrets]
    if wanted and SOURCE_VARIABLE in os.environ:
        return RunSource.from_json(os.environ[SOURCE_VARIABLE])
    if not wanted or not sheets:
        return source
    from monorail.sources.sheet import read_sheets

    for listed in read_sheets(sheets):
        if listed.name == run:
            full = [file for file in listed.source.files() if "?hidden=" in file.shown]
            if [file.shown for file in full] == wanted:
                break
    else:
        problem = f"no longer has the URLs of {run}"
        raise InputError.at(", ".join(map(str, sheets)), problem, "Repeat the command")
    return source.with_files(lambda file: full.pop(0) if file.lacks_secrets else file)
