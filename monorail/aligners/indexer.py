"""Running an aligner's indexer."""

import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from monorail.errors import InputError
from monorail.formats.fasta import count_known_bases
from monorail.system.tools import tool_environment


def require_known_bases(fasta: Path) -> int:
    """Return the number of bases that are not gaps. Raises InputError if there are none."""
    if not (known_bases := count_known_bases(fasta)):
        raise InputError("The genome has no A, C, G or T. Give one that is not wholly masked.")
    return known_bases


def run_indexer(command: list[str], folder: Path) -> tuple[int, str]:
    """Run the command in `folder`. Returns its exit status, and a message for use if it failed."""
    with subprocess.Popen(
        command,
        cwd=folder,
        env=tool_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            output, _ = process.communicate()
        except BaseException:
            # A packaged tool may be a wrapper script, whose child must be killed as well.
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
            process.kill()
            raise
    status = process.returncode
    hint = " It was killed, most likely for want of memory." if status in (-9, 137) else ""
    last_words = " ".join(line.strip() for line in output.strip().splitlines()[-4:])
    return status, f"failed to index the genome (status {status}).{hint} {last_words}"
