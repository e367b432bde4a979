"""The files and standard output of one command, which appear only if all of it succeeds."""

import io
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

from monorail.formats import bgzf
from monorail.system.atomic import replacing_file


class Outputs:
    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.last_lines = io.BytesIO()  # of standard output
        self._renames, self._writers = ExitStack(), ExitStack()
        self._held_back: IO[bytes] | None = tempfile.SpooledTemporaryFile(1 << 26)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # Close every file before renaming any, because a full disk may only show on closing.
        self._renames.push(self._writers)
        self._renames.__exit__(kind, error, traceback)
        if error is None:
            self.release_stdout()
            sys.stdout.buffer.write(self.last_lines.getvalue())
            sys.stdout.buffer.flush()
        elif self._held_back:
            self._held_back.close()

    @property
    def stdout(self) -> IO[bytes]:
        return self._held_back or sys.stdout.buffer

    def release_stdout(self) -> None:
        """Stop holding standard output back. Call it once the input is known to be valid."""
        if self._held_back:
            with self._held_back as held:
                held.seek(0)
                shutil.copyfileobj(held, sys.stdout.buffer)
            self._held_back = None

    def file(self, suffix: str) -> IO[bytes]:
        return self._writers.enter_context(self._draft(suffix).open("wb"))

    def bgzipped_file(self, suffix: str, *, indexed: bool) -> IO[bytes]:
        """Open a bgzipped output file. `indexed` adds a CSI index, which needs sorted BED lines."""
        draft = self._draft(f"{suffix}.gz")
        if indexed:
            index = self._draft(f"{suffix}.gz.csi")
            self._writers.push(lambda kind, *_: None if kind else _write_index(draft, index))
        stored = self._writers.enter_context(draft.open("wb"))
        return self._writers.enter_context(io.BufferedWriter(_Bgzipped(stored), 1 << 20))

    def _draft(self, suffix: str) -> Path:
        return self._renames.enter_context(replacing_file(Path(f"{self._prefix}.{suffix}")))


class _Bgzipped(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self._file.write(bgzf.compress(content))
        return len(content)

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._file.write(bgzf.END_OF_FILE)


def _write_index(table: Path, index: Path) -> None:
    import pysam

    pysam.tabix_index(str(table), preset="bed", csi=True, index=str(index), keep_original=True)
