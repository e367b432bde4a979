"""Fetch reads with sra-tools: `prefetch` gets a .sra file, and `fasterq-dump` makes FASTQ."""

import logging
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from monorail.errors import InputError, ToolError
from monorail.formats.compression import open_input
from monorail.sources.run_source import LaneSource, SourceFile, without_secrets
from monorail.sources.settings import Settings, variable
from monorail.system import tools
from monorail.system.retry import TransientError, retry_fetch

logger = logging.getLogger(__name__)

_DUMP_THREADS = 2


def is_sra_file(path: Path) -> bool:
    with open_input(path) as file:
        return file.read(8) in (b"NCBI.sra", b"NCBInenc")  # The second is dbGaP's, encrypted.


def prefetch(accession: str, folder: Path, settings: Settings) -> Path:
    """Download a run and the reference sequences it needs into `folder`. Returns the .sra file."""
    if not re.fullmatch(r"[SED]RR\d+", accession):
        raise InputError(f"{accession!r} is no run accession. One looks like SRR1039508.")
    command = [
        str(tools.require(tools.PREFETCH).path),
        *("--max-size", "9999G"),  # By default it skips a run over 20 GB, and reports success.
        *_key_arguments(settings),
    ]

    def attempt() -> Path:
        for stale in folder.rglob("*.lock"):
            stale.unlink()
        with _plain_path(folder) as output:
            places = ["--output-directory", output, accession]
            status, message = _run([*command, *places], folder, settings.stall_seconds)
        found = [path for path in folder.rglob(f"{accession}*") if SourceFile(path.name).is_sra]
        if not status and found:
            return min(found)
        if re.search(r"\( ?40[134] ?\)", message):
            remedy = (
                "Check the accession. For a dbGaP run, name your key file with --dbgap-key or "
                f"{variable('dbgap_key_file')}"
            )
            raise InputError.at(accession, f"SRA refuses it ({message})", remedy)
        raise TransientError(f"prefetch: {message or 'it left no file'}")

    logger.info("fetching %s from SRA", accession)
    folder.mkdir(parents=True, exist_ok=True)
    return retry_fetch(attempt, accession, settings.backoff, progress=lambda: _bytes_in(folder))


def dump_reads(sra: Path, folder: Path, settings: Settings) -> list[LaneSource]:
    """Write the file's reads into `folder`, which is made afresh."""
    if not is_sra_file(sra):
        raise InputError.at(sra, "is not an SRA file", "Download it again, or correct its name")
    if sra.suffix == ".sralite":
        logger.warning("%s is an SRA Lite file, whose base qualities are placeholders", sra.name)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    command = [
        str(tools.require(tools.FASTERQ_DUMP).path),
        *("--split-3", "--skip-technical", "--threads", str(_DUMP_THREADS)),
        *("--seq-defline", "@$ac.$si", "--qual-defline", "+"),
        *_key_arguments(settings),
    ]
    logger.info("%s: writing FASTQ", sra.name)
    try:
        with _plain_path(folder) as output, _plain_path(sra) as source:
            places = ["--outfile", f"{output}/reads.fastq", "--temp", output, source]
            status, message = _run([*command, *places], folder, settings.stall_seconds)
    except TransientError as stall:
        status, message = 1, str(stall)
    if status:
        raise ToolError(
            f"{sra}: fasterq-dump failed ({message}). "
            "Check that the file is whole, and that the disk has room."
        )
    written = {path.name: SourceFile(str(path)) for path in folder.glob("*.fastq")}
    first, second, unpaired = (written.pop(f"reads{end}.fastq", None) for end in ("_1", "_2", ""))
    lane = LaneSource(first, second, unpaired)
    if written or not lane.files:
        problem = "has more than two reads to a fragment" if written else "holds no reads"
        raise InputError.at(sra, problem, "Leave this run out, or give its FASTQ files")
    return [lane]


@contextmanager
def _plain_path(path: Path) -> Iterator[str]:
    """Yield a temporary alias of the path that has only plain characters.

    sra-tools truncate a path at an accented letter, and crash on a %.
    """
    with tempfile.TemporaryDirectory(prefix="monorail-") as links:
        if re.fullmatch(r"[\w.-]+", path.name, re.ASCII):
            # Link the whole folder, because an aligned run's reference sequences are beside it.
            Path(links, "folder").symlink_to(path.absolute().parent)
            yield f"{links}/folder/{path.name}"
        else:
            Path(links, "run.sra").symlink_to(path.absolute())
            yield f"{links}/run.sra"


def _key_arguments(settings: Settings) -> list[str]:
    key = settings.dbgap_key_file
    return ["--ngc", str(Path(key).absolute())] if key else []


def _run(command: Sequence[str], folder: Path, stall_seconds: float) -> tuple[int, str]:
    """Run a tool, and return its exit status and its error message.

    If it neither writes nor computes for `stall_seconds`, it is killed and TransientError is
    raised.
    """
    with subprocess.Popen(
        command,
        cwd=folder,
        env=tools.tool_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        try:
            output = _output_unless_stalled(process, folder, stall_seconds)
        except BaseException:
            for member in _family(process):
                with suppress(psutil.Error):
                    member.kill()
            raise
    lines = output.decode(errors="replace").strip().splitlines()
    errors = [line for line in lines if " err: " in line and "extract_acc" not in line][
        :2
    ] or lines[-2:]
    # The URLs of dbGaP files are signed, so they must not be shown in full.
    words = re.sub(r"https?://[^\s']+", lambda url: without_secrets(url[0]), " ".join(errors))
    return process.returncode, words[:500]


def _output_unless_stalled(process: subprocess.Popen[bytes], folder: Path, limit: float) -> bytes:
    work, since = (0, 0), time.monotonic()
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=limit / 4)[0]
        with suppress(psutil.Error):
            seconds = sum(sum(member.cpu_times()[:2]) for member in _family(process))
            if (now := (_bytes_in(folder), int(seconds))) != work:
                work, since = now, time.monotonic()
        if time.monotonic() - since > limit:
            raise TransientError(f"nothing happened for {limit:g} s")


def _family(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    """List a process and its descendants. NCBI's commands leave the work to child processes."""
    with suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        return [parent, *parent.children(recursive=True)]
    return []


def _bytes_in(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):
            total += path.stat().st_size if path.is_file() else 0
    return total
