"""Collect the problems that verification finds, with one for each file."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from monorail.errors import InputError
from monorail.store.run_folder import StoredFile

AGGREGATE = "Run `monorail aggregate`"
REWRITE = "Remove it, then run `monorail aggregate`"
REDO_RUN = "Restore it, or remove the run's folder and run or import it again"


class Findings:
    """The first problem of each file. Files that were made from a bad file are not reported too."""

    def __init__(self, show: Callable[[str], None] = lambda _: None) -> None:
        self.by_path: dict[Path, str] = {}
        self._show = show

    def __contains__(self, path: Path) -> bool:
        return path in self.by_path

    def add(self, path: Path, problem: str, remedy: str) -> None:
        if not path.is_symlink() and not path.exists():
            problem, remedy = "is missing", AGGREGATE if remedy == REWRITE else remedy
        text = str(InputError.at(path, problem, remedy))
        if self.by_path.setdefault(path, text) is text:
            self._show(text)

    @contextmanager
    def reading(self, path: Path, remedy: str) -> Iterator[None]:
        """Turn an error in reading `path` into a finding with this remedy, and leave the block."""
        try:
            yield
        except InputError as error:
            # The error may name a file inside `path`. Its own remedy, at the end, is replaced.
            told = re.fullmatch(rf"({re.escape(str(path))}.*?)[:,] (.*)\. .*", str(error), re.S)
            self.add(Path(told[1]) if told else path, told[2] if told else str(error), remedy)
        except OSError as error:
            self.add(path, f"cannot be read ({error.strerror})", remedy)

    def compare(self, path: Path, stored: StoredFile, remedy: str) -> None:
        with self.reading(path, remedy):
            if (size := path.stat().st_size) != stored.size:
                self.add(path, f"has {size:,} bytes, and was written with {stored.size:,}", remedy)
            elif StoredFile.of(path) != stored:
                self.add(path, "does not have the checksum that it was written with", remedy)
