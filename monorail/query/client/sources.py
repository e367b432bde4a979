"""The sources of replies. A folder and a server give the same bytes, so other code is shared."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Protocol

from monorail.errors import InputError
from monorail.formats import locations
from monorail.query.client.questions import Question
from monorail.query.engine import answer_batch
from monorail.query.freshness import warn_if_outdated
from monorail.query.language import (
    MAX_BATCH,
    Kind,
    QueryError,
    TooLarge,
    parse_queries,
    parse_query,
    shown,
)
from monorail.query.schema import index_path, index_paths
from monorail.query.store import open_compilation
from monorail.system.urls import is_url

_BATCH_CHARACTERS = 500_000
_NUMBERED = re.compile(r"Query (\d+):? (.*)", re.DOTALL)

Chunks = Generator[bytes, None, None]


class Host(Protocol):
    """An output folder or a server."""

    def names(self) -> list[str]: ...

    def field_types(self, name: str) -> dict[str, str]:
        """Return the type of each metadata field: i (integer), f (other number) or t (text)."""

    def send(self, name: str, kind: Kind, texts: Sequence[str]) -> Chunks:
        """Yield the header alone, and then whole lines. Any QueryError comes before the header."""


class Folder:
    def __init__(self, out: Path) -> None:
        self._paths = index_paths(out.absolute())
        if not out.is_dir():
            remedy = "Give an output folder, or a URL that starts with http://"
            raise InputError.at(out, "is not a folder", remedy)
        if not self._paths:
            raise InputError.at(out, "holds no compilation", "Make one with monorail index")

    def names(self) -> list[str]:
        return list(self._paths)

    def field_types(self, name: str) -> dict[str, str]:
        with open_compilation(self._paths[name]) as compilation:
            return {field.name: field.type for field in compilation.fields}

    def send(self, name: str, kind: Kind, texts: Sequence[str]) -> Chunks:
        with open_compilation(self._paths[name]) as compilation:
            yield from answer_batch(compilation, parse_queries(kind, texts)).text(header=True)


class Source:
    """One compilation."""

    def __init__(self, location: str, name: str | None) -> None:
        self._host: Host
        if is_url(location):
            from monorail.query.client.remote import Server

            self._host = Server(location)
        else:
            self._host = Folder(Path(location))
        self.location, names = locations.shown(location), self._host.names()
        if name is None and len(names) == 1:
            name = names[0]
        if name is None or name not in names:
            problem = f"has no compilation {shown(name)}" if name else "has several compilations"
            raise InputError.at(self.location, problem, f"Name one of {', '.join(names)}")
        if isinstance(self._host, Folder):
            warn_if_outdated(index_path(Path(location), name))
        self.name = name

    def field_types(self) -> dict[str, str]:
        return self._host.field_types(self.name)

    def ask(self, kind: Kind, questions: Sequence[Question]) -> Chunks:
        """Yield one table, however many requests it takes: the header, then whole lines."""
        if kind == "samples":
            questions = [_or_all_samples(question) for question in questions]
        texts = [_checked_text(kind, question) for question in questions]
        pending, header = list(_batches(texts))[::-1], None
        while pending:
            start, stop = pending.pop()
            with closing(self._host.send(self.name, kind, texts[start:stop])) as chunks:
                try:
                    columns = next(chunks)
                except QueryError as error:
                    if isinstance(error, TooLarge) and stop - start > 1:
                        middle = (start + stop) // 2
                        pending += [(middle, stop), (start, middle)]
                        continue
                    raise _placed(str(error), questions[start:stop]) from None
                if header is None:
                    yield (header := columns)
                elif columns != header:
                    raise questions[start].error("has other columns than the first. Send it alone.")
                yield from filter(None, chunks)


def _or_all_samples(question: Question) -> Question:
    if any(name != "fields" for name, _ in question.parameters):
        return question
    return Question((("all", "1"), *question.parameters), question.group, question.origin)


def _checked_text(kind: Kind, question: Question) -> str:
    if kind != "samples" and not {"regions", "ids"} & dict(question.parameters).keys():
        raise question.error("Give a region, such as chr1:100-5000 or CD99.")
    try:
        parse_query(kind, text := question.text())
    except QueryError as error:
        raise question.error(str(error)) from None
    return text


def _batches(texts: Sequence[str]) -> Iterator[tuple[int, int]]:
    start = size = 0
    for at, text in enumerate(texts):
        if at > start and (at - start == MAX_BATCH or size + len(text) > _BATCH_CHARACTERS):
            yield start, at
            start, size = at, 0
        size += len(text)
    yield start, len(texts)


def _placed(message: str, batch: Sequence[Question]) -> InputError:
    """Replace the engine's query number in a message with where the user wrote that query."""
    if (found := _NUMBERED.fullmatch(message)) and 0 < int(found[1]) <= len(batch):
        return batch[int(found[1]) - 1].error(found[2])
    return batch[0].error(message) if len(batch) == 1 else InputError(message)
