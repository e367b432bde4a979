"""Produce the output of `monorail query`. Basic queries are streamed, without pandas."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from monorail.errors import InputError
from monorail.query.client.questions import Question
from monorail.query.client.sources import Source
from monorail.query.language import Kind

_OF_JUNCTIONS = ("intersection", "union")


@dataclass(frozen=True)
class Request:
    kind: Kind
    function: str | None
    fields: str | None
    counts: str | None  # long or wide
    field: str | None  # of ts
    min_count: float


def reply_to(
    location: str, names: Sequence[str], questions: Sequence[Question], request: Request
) -> Iterable[bytes]:
    """Return the reply as chunks: first the header alone, and then whole lines."""
    _check(request, len(names))
    sources = [Source(location, name) for name in names] or [Source(location, None)]
    if not request.function and not request.counts:
        fields = [request.fields] if request.fields else []
        return sources[0].ask(request.kind, [each.with_fields(fields) for each in questions])

    from monorail.query.client import frames, functions, merging

    if request.function in _OF_JUNCTIONS:
        table = merging.combine(sources, questions, in_every=request.function == "intersection")
    elif request.function == "jir":
        table = functions.jir(sources[0], questions)
    elif request.function == "psi":
        table = functions.psi(sources[0], questions, request.min_count)
    elif request.function == "ssc":
        table = functions.ssc(sources[0], questions)
    elif request.field:
        table = functions.ts(sources[0], questions, request.field)
    else:
        table = frames.ask_frame(sources[0], request.kind, questions)
    if request.counts == "wide":
        matrix = frames.count_table(table, wide=True)
        table = matrix.set_axis(matrix.columns.to_flat_index(), axis=1).reset_index()
    elif request.counts:
        table = frames.count_table(table, wide=False)
    return frames.as_tsv(table)


def _check(request: Request, compilations: int) -> None:
    gives_scores = request.function not in (None, *_OF_JUNCTIONS)
    if compilations > 1 and request.function not in _OF_JUNCTIONS:
        raise InputError("Several compilations need --function union or --function intersection.")
    if request.function and request.kind != "junctions":
        raise InputError("--function works on junctions. Leave out --endpoint.")
    if (request.function == "ts") != bool(request.field):
        raise InputError("--function ts and --by go together, as in --function ts --by tissue.")
    if request.fields and (request.function or request.counts):
        raise InputError("--fields cannot be given with --function or --counts.")
    if request.counts and (gives_scores or request.kind not in ("junctions", "genes", "exons")):
        raise InputError("--counts works on junctions, genes and exons.")


def shortened(reply: Iterable[bytes], *, header: bool, limit: int | None) -> Iterator[bytes]:
    chunks = iter(reply)
    columns = next(chunks)
    if header:
        yield columns
    for chunk in chunks:
        if limit is not None:
            if (lines := chunk.count(b"\n")) >= limit:
                yield b"".join(line + b"\n" for line in chunk.split(b"\n", limit)[:limit])
                return
            limit -= lines
        yield chunk
