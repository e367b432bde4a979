"""Read Excel workbooks as rows of text, so that an id such as 001 stays as the user sees it."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import openpyxl

from monorail.errors import InputError

MAX_UNPACKED_BYTES = 1 << 30

_FIXED_POINT = re.compile(r'(?:"([^"]*)")?(0+)(?:\.(0+))?(%?)')  # 000, 0.00, 0%, "S"00


def worksheets(path: Path) -> dict[str, Iterator[tuple[int, list[str]]]]:
    """Return the numbered rows of each visible worksheet, by the worksheet's name."""
    with _blaming(path):
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                problem = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes"
                raise InputError.at(path, problem, "Save it as CSV or TSV")
        sheets = _load(path, results=False).worksheets
    return {sheet.title: _rows(path, sheet) for sheet in sheets if sheet.sheet_state == "visible"}


def _load(path: Path, *, results: bool) -> Any:
    with warnings.catch_warnings(action="ignore"):  # Its warnings concern styles and extensions.
        content = BytesIO(path.read_bytes())
        return openpyxl.load_workbook(content, read_only=True, data_only=results, keep_links=False)


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs state too few rows.
    return enumerate(sheet.iter_rows(), 1)


def _rows(path: Path, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    # openpyxl gives either formulas or their results. Both are needed to tell a missing result from
    # a blank cell.
    results = None
    with _blaming(path):
        for number, row in _cells(sheet):
            if formulas := [at for at, cell in enumerate(row) if cell.data_type == "f"]:
                results = results or _cells(_load(path, results=True)[sheet.title])
                row = next(cells for at, cells in results if at == number)
                if any(row[at].value is None and row[at].data_type == "n" for at in formulas):
                    remedy = "Open the workbook in a spreadsheet program, and save it"
                    raise InputError.at(path, "a formula has no stored result", remedy, line=number)
            if row and row[0].data_type == "e":  # It starts with #, like a comment.
                problem = f"the first cell shows the error {row[0].value}"
                raise InputError.at(path, problem, "Correct its formula", line=number)
            yield number, [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case datetime.datetime():
            return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
        case int() | float():
            return _number(value, cell.number_format or "")
    return str(value)


def _number(value: float, number_format: str) -> str:
    if not (form := _FIXED_POINT.fullmatch(number_format)):
        return str(value) if isinstance(value, int) else f"{value:.15g}"
    prefix, whole, decimals, percent = form.groups("")
    width = len(whole) + (len(decimals) + 1 if decimals else 0) + (value < 0)
    return f"{prefix}{value * (100 if percent else 1):0{width}.{len(decimals)}f}{percent}"


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Damage can raise zip, XML, key or value errors.
        problem = f"is damaged, or is not an xlsx workbook ({error})"
        raise InputError.at(path, problem, "Save it again as xlsx, CSV or TSV") from None
