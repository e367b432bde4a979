"""An outside tool whose input and output files are pipes to this process.

Nothing that it reads or reports touches the disk. So reads need not be decompressed to a file,
and a full disk cannot cut short a result that the tool writes without checking.
"""

import fcntl
import os
import signal
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from monorail.errors import ToolError
from monorail.formats.reads import ReadBatch
from monorail.system.tools import tool_environment

_PIPE_SIZE = 1 << 20


class PipedTool:
    """Ask for pipes, then enter `running`."""

    def __init__(self, name: str, folder: Path, log: Path) -> None:
        self._name, self._folder, self._log = name, folder, log
        self._child_ends: list[int] = []
        self._inputs: list[IO[bytes]] = []
        self._captures: dict[str, IO[bytes]] = {}
        self.fragments_fed = 0
        self.captured: dict[str, bytes] = {}

    def input_pipe(self) -> str:
        """A file name under which the tool finds the next mate's reads."""
        reader, writer = _pipe()
        self._child_ends.append(reader)
        self._inputs.append(os.fdopen(writer, "wb"))
        return f"/dev/fd/{reader}"

    def capture(self, file_name: str) -> None:
        """Have what the tool writes to this file of its folder end up in `captured`."""
        reader, writer = os.pipe()
        self._child_ends.append(writer)
        self._captures[file_name] = os.fdopen(reader, "rb")
        (self._folder / file_name).symlink_to(f"/dev/fd/{writer}")

    @contextmanager
    def running(self, command: Sequence[str], reads: Iterable[ReadBatch]) -> Iterator[IO[bytes]]:
        """Feed the tool, and give its standard output. Leaving the block ends the tool."""
        with ExitStack() as stack:
            for pipe in self._captures.values():
                stack.enter_context(pipe)
            threads = stack.enter_context(ThreadPoolExecutor(2 + len(self._captures)))
            process, output = self._start(command)
            # However this block is left, the tool must end first, or the threads never would.
            stack.callback(_kill, process)
            stack.enter_context(output)
            captures = {name: threads.submit(pipe.read) for name, pipe in self._captures.items()}
            feeding = threads.submit(self._feed, reads, process, threads)
            try:
                yield output
                output.read()
            except Exception:
                # Output that breaks off is a symptom. The cause lies with the reads or the tool.
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0 if _is_still_writing(output) else 10)
                status = process.poll()
                _kill(process)
                self._raise_if_failed(feeding, status)
                raise
            self._raise_if_failed(feeding, process.wait())
            self.captured = {name: capture.result() for name, capture in captures.items()}

    def _start(self, command: Sequence[str]) -> tuple[subprocess.Popen[bytes], IO[bytes]]:
        reader, writer = _pipe()
        try:
            with self._log.open("ab") as log:
                process = subprocess.Popen(
                    command,
                    cwd=self._folder,
                    env=tool_environment(),
                    stdin=subprocess.DEVNULL,
                    stdout=writer,
                    stderr=log,
                    pass_fds=self._child_ends,
                    process_group=0,  # Packagers wrap tools in scripts, so there is a tree to end.
                )
        finally:
            for end in (writer, *self._child_ends):
                os.close(end)
        return process, os.fdopen(reader, "rb")

    def _feed(
        self,
        reads: Iterable[ReadBatch],
        process: subprocess.Popen[bytes],
        threads: ThreadPoolExecutor,
    ) -> None:
        try:
            for batch in reads:
                # The tool reads the mates in step, so neither write may wait for the other.
                first, *others = zip(self._inputs, batch.fasta, strict=True)
                writes = [threads.submit(_send, *other) for other in others]
                _send(*first)
                for write in writes:
                    write.result()
                self.fragments_fed += batch.fragments
        except BrokenPipeError:
            raise
        except BaseException:
            _kill(process)
            raise
        finally:
            for pipe in self._inputs:
                with suppress(BrokenPipeError):
                    pipe.close()

    def _raise_if_failed(self, feeding: Future[None], status: int | None) -> None:
        """`status` is None for a tool that was still running, and so is not to blame."""
        error = feeding.exception()
        if error is not None and not isinstance(error, BrokenPipeError):
            raise error from None
        if status:
            raise ToolError(f"{self._name} {_ending(status)}.{self._last_words()}") from None
        if status is not None and error is not None:
            raise ToolError(f"{self._name} stopped before the last read.{self._last_words()}")

    def _last_words(self) -> str:
        words = " ".join(self._log.read_text(errors="replace").split())
        return f" It said: {words[-600:]}" if words else ""


def _pipe() -> tuple[int, int]:
    reader, writer = os.pipe()
    with suppress(AttributeError, OSError):  # Larger pipes mean fewer switches; Linux only.
        fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)
    return reader, writer


def _send(pipe: IO[bytes], data: bytearray) -> None:
    pipe.write(data)
    pipe.flush()


def _is_still_writing(output: IO[bytes]) -> bool:
    os.set_blocking(output.fileno(), False)
    try:
        return bool(os.read(output.fileno(), 1))
    except BlockingIOError:
        return True


def _kill(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _ending(status: int) -> str:
    if status in (-signal.SIGKILL, 128 + signal.SIGKILL):
        return "was killed, which most often means that memory ran out"
    return f"died of signal {-status}" if status < 0 else f"failed with exit status {status}"
