"""Ask ENA which runs an accession stands for, and what is known about them."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from monorail.errors import MonorailError
from monorail.formats.recount3_files import join_attributes
from monorail.sources.accessions import accession_kind
from monorail.sources.ena_files import FILE_FIELDS
from monorail.sources.settings import Settings
from monorail.sources.web import Refused, get_text

logger = logging.getLogger(__name__)

Fields = dict[str, str]

BATCH = 100  # accessions in a request, which keeps its URL under 8 kB

# recount3's name for each field of a run's row that goes into its table.
METADATA_FIELDS = {
    "secondary_sample_accession": "sample_acc",
    "experiment_accession": "experiment_acc",
    "submission_accession": "submission_acc",
    "sample_title": "sample_title",
    "sample_alias": "sample_name",
    "experiment_title": "experiment_title",
    "library_name": "library_name",
    "library_strategy": "library_strategy",
    "library_source": "library_source",
    "library_selection": "library_selection",
    "library_layout": "library_layout",
    "nominal_length": "paired_nominal_length",
    "nominal_sdev": "paired_nominal_stdev",
    "instrument_model": "platform_model",
    "first_public": "run_published",
    "run_alias": "run_alias",
    "center_name": "run_center_name",
    "broker_name": "run_broker_name",
    "study_title": "study_title",
}
_FIELDS = (
    *"run_accession study_accession secondary_study_accession sample_accession".split(),
    *"tax_id scientific_name instrument_platform".split(),
    *METADATA_FIELDS,
    *FILE_FIELDS,
)
_SEARCHED_IN = {
    "run": "run_accession",
    "experiment": "experiment_accession",
    "sample": "secondary_sample_accession",
    "biosample": "sample_accession",
    "gsm": "sample_alias",
}
_XML_FIELDS = {
    "study_abstract": "DESCRIPTOR/STUDY_ABSTRACT",
    "study_description": "DESCRIPTOR/STUDY_DESCRIPTION",
    "design_description": "DESIGN/DESIGN_DESCRIPTION",
    "library_construction_protocol": "DESIGN/LIBRARY_DESCRIPTOR/LIBRARY_CONSTRUCTION_PROTOCOL",
    "sample_description": "DESCRIPTION",
}


def batches(items: Iterable[str], size: int = BATCH) -> Iterator[list[str]]:
    unique = list(dict.fromkeys(items))
    return (unique[start : start + size] for start in range(0, len(unique), size))


def find_runs(accessions: Sequence[str], settings: Settings) -> dict[str, list[Fields]]:
    """Return the runs of each accession, sorted by number. An unknown accession has none."""
    found: dict[str, list[Fields]] = {accession: [] for accession in accessions}
    by_field: dict[str, list[str]] = {}
    for accession in found:
        if field := _SEARCHED_IN.get(accession_kind(accession) or ""):
            by_field.setdefault(field, []).append(accession)
        else:
            found[accession] = _rows("filereport", {"accession": accession}, settings)
    for field, asked in by_field.items():
        for batch in batches(asked):
            query = " OR ".join(f'{field}="{accession}"' for accession in batch)
            for row in _rows("search", {"query": query}, settings):
                for accession in set(row[field].split(";")).intersection(batch):
                    found[accession].append(row)
    return found


def _rows(service: str, question: Fields, settings: Settings) -> list[Fields]:
    url = f"{settings.ena_portal}/{service}"
    form = {"result": "read_run", "fields": ",".join(_FIELDS), "format": "tsv", "limit": "0"}
    text = get_text(url, question | form, settings)
    if not text.strip():
        return []
    header, *lines = (line.rstrip("\r").split("\t") for line in text.split("\n") if line)
    if not set(_FIELDS) <= set(header) or any(len(cells) != len(header) for cells in lines):
        raise unexpected_reply(url)
    rows = [dict(zip(header, map(str.strip, cells), strict=True)) for cells in lines]
    if any(accession_kind(row["run_accession"]) != "run" for row in rows):
        raise unexpected_reply(url)
    if not all(re.fullmatch("[0-9;]*", row["fastq_bytes"]) for row in rows):
        raise unexpected_reply(url)
    return sorted(rows, key=lambda row: (len(row["run_accession"]), row["run_accession"]))


def describe(accessions: Iterable[str], settings: Settings) -> dict[str, Fields]:
    """Fetch the further fields that ENA has only as XML.

    The accessions must be of one kind: studies, samples, experiments or runs.
    """
    described: dict[str, Fields] = {}
    for batch in batches(filter(accession_kind, accessions)):
        for record in _records(batch, settings):
            names = {record.get("accession"), *(x.text for x in record.iterfind("IDENTIFIERS/*"))}
            described |= dict.fromkeys([name for name in batch if name in names], _fields(record))
    return described


def _records(batch: list[str], settings: Settings) -> list[Element]:
    url = f"{settings.ena_browser}/xml"
    try:
        text = get_text(f"{url}/{','.join(batch)}", None, settings)
        return list(ElementTree.fromstring(text, forbid_dtd=True)) if text.strip() else []
    except Refused as refusal:
        if refusal.status == 404:  # A new run's XML can appear later than its row.
            logger.warning("ENA has no description of %s yet. Some metadata is empty.", batch[0])
            return []
        raise
    except (ParseError, DefusedXmlException):
        raise unexpected_reply(url) from None


def _fields(record: Element) -> Fields:
    fields = {name: _text(record, path) for name, path in _XML_FIELDS.items()}
    if record.tag in ("SAMPLE", "EXPERIMENT"):
        fields[f"{record.tag.lower()}_attributes"] = _attributes(record)
    fields["read_lengths"] = _read_lengths(record)
    return {name: value for name, value in fields.items() if value}


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext(path, "").split())


def _attributes(record: Element) -> str:
    values: dict[str, list[str]] = {}
    for attribute in record.iterfind(f"{record.tag}_ATTRIBUTES/*"):
        # ENA adds its own counts and dates, which say nothing of the sample.
        if (tag := _text(attribute, "TAG")) and not tag.upper().startswith("ENA-"):
            value = f"{_text(attribute, 'VALUE')} {_text(attribute, 'UNITS')}"
            values.setdefault(tag, []).append(value.strip())
    return join_attributes([{tag: ", ".join(found) for tag, found in values.items()}])[0]


def _read_lengths(record: Element) -> str:
    """Compute the lengths of a spot's reads from their start positions."""
    starts = [(start.text or "").strip() for start in record.iterfind(".//READ_SPEC/BASE_COORD")]
    bounds = [*starts, _text(record, ".//SPOT_LENGTH")]
    if not starts or not all(bound.isdecimal() and len(bound) < 10 for bound in bounds):
        return ""
    edges = [*map(int, starts), int(bounds[-1]) + 1]
    return " ".join(str(end - start) for start, end in pairwise(edges) if end > start)


def unexpected_reply(url: str) -> MonorailError:
    return MonorailError(f"{url}: the reply is not what was asked for. Try again later.")
