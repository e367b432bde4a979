"""Run pysam's samtools as a child process, so that a crash becomes an error message."""

import os
import sys

_PROGRAM = """
import sys, pysam
try:
    getattr(pysam, sys.argv[1])(*sys.argv[2:], catch_stdout=False)
except pysam.SamtoolsError as error:
    sys.exit(error.value.partition("stderr=")[2])
"""


def samtools_command(*arguments: str) -> list[str]:
    return [sys.executable, "-P", "-c", _PROGRAM, *arguments]


def samtools_environment() -> dict[str, str]:
    # Unless told where references are, htslib would ask a public server for them.
    return {"REF_PATH": os.devnull, **os.environ}
