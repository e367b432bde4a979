"""Parse Snaptron's query strings. Nothing here needs a compilation."""

import base64
import binascii
import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal
from urllib.parse import unquote_plus

from monorail.errors import InputError

Kind = Literal["junctions", "genes", "exons", "bases", "samples", "annotations"]
Match = Literal["overlap", "contains", "exact", "start", "end"]

# The last part of each kind's URL.
ENDPOINTS: dict[str, Kind] = {
    "snaptron": "junctions",
    "genes": "genes",
    "exons": "exons",
    "bases": "bases",
    "samples": "samples",
    "annotations": "annotations",
}
MAX_QUERY_LENGTH = 2_000_000  # It holds the rail ids of 200,000 samples.
MAX_BATCH, MAX_REGIONS, MAX_FILTERS, MAX_WORD_LENGTH = 5_000, 1_000, 50, 500

OPERATOR = r">:|<:|!:|>=|<=|!=|==|[:=<>]"
_SPELLINGS = {">=": ">:", "<=": "<:", "!=": "!:", "==": ":", "=": ":"}
_FILTER = re.compile(rf"\s*(\w+)\s*({OPERATOR})(.*)", re.DOTALL)
_ID = re.compile(r"\d{1,18}", re.ASCII)
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff]")

_COMMON = {"header", "fields", "group", "format"}
_PLACED = {"regions", "contains", "exact", "either"}
_OF_ROWS = _COMMON | _PLACED | {"rfilter", "sfilter", "sids", "ids"}
PARAMETERS: dict[Kind, set[str]] = {
    "junctions": _OF_ROWS,
    "genes": _OF_ROWS,
    "exons": _OF_ROWS,
    "bases": _COMMON | _PLACED | {"sfilter", "sids"},
    "samples": _COMMON | {"all", "ids", "sids", "sfilter"},
    "annotations": _COMMON | _PLACED,
}


class QueryError(InputError):
    """The query is wrong. The message is safe to show to whoever sent it."""


class TooLarge(QueryError):
    pass


@dataclass(frozen=True)
class Filter:
    field: str
    operator: str  # :, !:, <, <:, > or >:
    value: str


@dataclass(frozen=True)
class Query:
    kind: Kind
    regions: tuple[str, ...] = ()
    match: Match = "overlap"
    rfilters: tuple[Filter, ...] = ()
    # Unparsed, since finding where a field's name ends needs the compilation.
    sfilters: tuple[str, ...] = ()
    sids: tuple[str, ...] = ()  # rail ids and groups' names
    ids: tuple[int, ...] = ()
    header: bool = True
    fields: tuple[str, ...] = ()
    group: str | None = None
    as_json: bool = False


def parse_query(kind: Kind, text: str) -> Query:
    """Parse a query string, which is the text after the `?`, escaped or not."""
    if len(text) > MAX_QUERY_LENGTH:
        raise TooLarge(f"A query may have {MAX_QUERY_LENGTH:,} characters. Split it.")
    given = _parameters(kind, text)
    query = Query(
        kind,
        regions=_listed(given, "regions", MAX_REGIONS),
        match=_match(given),
        rfilters=tuple(map(_row_filter, _listed(given, "rfilter", MAX_FILTERS, strip=False))),
        sfilters=_listed(given, "sfilter", MAX_FILTERS),
        sids=_listed(given, "sids"),
        ids=tuple(map(parse_id, _listed(given, "ids"))),
        header=_one_of(given, "header", "1", "0") == "1",
        fields=_listed(given, "fields"),
        group=_only(given, "group"),
        as_json=_one_of(given, "format", "tsv", "json") == "json",
    )
    if query.ids and (others := sorted(given.keys() - _COMMON - {"ids"})):
        raise QueryError(f"ids stands alone, and cannot be given with {others[0]}.")
    if kind == "samples":
        if _one_of(given, "all", "0", "1") == "0" and not query.ids + query.sids + query.sfilters:
            raise QueryError("Say which samples, with all=1, ids, sids or sfilter.")
    elif not query.regions and not query.ids:
        raise QueryError("Say where, as in regions=chr1:100-5000 or regions=CD99.")
    return query


def parse_batch(kind: Kind, encoded: str) -> list[Query]:
    """Parse the form field `groups`. Clients do not escape its +, which may arrive as a space."""
    letters = "".join(encoded.replace(" ", "+").split()).rstrip("=")
    try:
        text = base64.b64decode(letters + "=" * (-len(letters) % 4), b"-_", validate=True).decode()
    except (binascii.Error, ValueError):
        raise QueryError("groups must be the base64 of queries joined by |||.") from None
    if text.count("|||") > MAX_BATCH:
        raise _too_many_queries()
    return parse_queries(kind, [part for part in text.split("|||") if part.strip()])


def parse_queries(kind: Kind, texts: Collection[str]) -> list[Query]:
    if len(texts) > MAX_BATCH:
        raise _too_many_queries()
    if not texts:
        raise QueryError("The batch holds no query.")
    queries = []
    for number, text in enumerate(texts, 1):
        try:
            queries.append(parse_query(kind, text.strip("\r\n")))
        except QueryError as error:
            raise type(error)(f"Query {number}: {error}") from None
    return queries


def _too_many_queries() -> TooLarge:
    return TooLarge(f"A batch may hold {MAX_BATCH:,} queries. Split it.")


def parse_id(text: str) -> int:
    if not is_id(text):
        raise QueryError(f"{shown(text)} is not an id. Ids are whole numbers.")
    return int(text)


def is_id(text: str) -> bool:
    return bool(_ID.fullmatch(text))


def operator_of(spelling: str) -> str:
    return _SPELLINGS.get(spelling, spelling)


def shown(text: str) -> str:
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Return a "Did you mean" sentence to end an error with, or "" if no name is close."""
    by_key = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(wrong[:80].casefold(), by_key, n=5)
    return f" Did you mean {', '.join(by_key[key] for key in near)}?" if near else ""


def _parameters(kind: Kind, text: str) -> dict[str, list[str]]:
    given = defaultdict(list)
    for part in filter(None, text.removeprefix("?").split("&")):
        raw_name, equals, raw_value = part.partition("=")
        name, value = unquote_plus(raw_name).strip().lower(), unquote_plus(raw_value)
        if name not in PARAMETERS[kind]:
            known = ", ".join(sorted(PARAMETERS[kind]))
            raise QueryError(f"{shown(name)} is no parameter of {kind}. They are {known}.")
        if not equals or not value.strip():
            raise QueryError(f"{name} has no value. Give one, or leave it out.")
        if _CONTROL.search(value):
            raise QueryError(f"{name} holds a tab, a line break or another control character.")
        given[name].append(value)
    return dict(given)


def _listed(
    given: dict[str, list[str]], name: str, most: int | None = None, *, strip: bool = True
) -> tuple[str, ...]:
    items = [item for value in given.get(name, ()) for item in value.split(",") if item.strip()]
    if name in given and not items:
        raise QueryError(f"{name} has no value. Give one, or leave it out.")
    if most and len(items) > most:
        raise TooLarge(f"A query may have {most:,} values of {name}. Send a batch instead.")
    if max(map(len, items), default=0) > MAX_WORD_LENGTH:
        raise TooLarge(f"A value of {name} may have {MAX_WORD_LENGTH} characters.")
    return tuple(dict.fromkeys(map(str.strip, items) if strip else items))


def _only(given: dict[str, list[str]], name: str) -> str | None:
    if name not in given:
        return None
    first, *others = given[name]
    if any(other != first for other in others):
        raise QueryError(f"{name} is given twice, with different values.")
    if len(first) > MAX_WORD_LENGTH:
        raise TooLarge(f"A value of {name} may have {MAX_WORD_LENGTH} characters.")
    return first


def _one_of(given: dict[str, list[str]], name: str, default: str, *others: str) -> str:
    value = (_only(given, name) or default).strip().lower()
    if value not in (default, *others):
        raise QueryError(
            f"{name} is {' or '.join(sorted([default, *others]))}, not {shown(value)}."
        )
    return value


def _match(given: dict[str, list[str]]) -> Match:
    asked: dict[Match, bool] = {
        "contains": _one_of(given, "contains", "0", "1") == "1",
        "exact": _one_of(given, "exact", "0", "1") == "1",
        "start": _one_of(given, "either", "0", "1", "2") == "1",
        "end": _one_of(given, "either", "0", "1", "2") == "2",
    }
    if sum(asked.values()) > 1:
        raise QueryError("Give only one of contains, exact and either.")
    return next((match for match, is_asked in asked.items() if is_asked), "overlap")


def _row_filter(text: str) -> Filter:
    if not (found := _FILTER.fullmatch(text)):
        raise QueryError(f"rfilter {shown(text)} is not like samples_count>:5 or strand:+.")
    field, value = found[1].lower(), found[3]
    if field == "strand" and value.isspace():  # An unescaped + arrives as a space.
        value = "+"
    field = "length" if field == "intron_length" else field
    return Filter(field, operator_of(found[2]), value.strip())
