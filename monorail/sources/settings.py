"""The archives' addresses, the limits on fetching, and credentials.

Each field is set by the variable MONORAIL_<FIELD>, so that it reaches every job that a command
starts without passing through a file or a command line.
"""

import math
import os
from dataclasses import dataclass, field, fields
from typing import Any, Self

from monorail.errors import InputError
from monorail.system.retry import Backoff


@dataclass(frozen=True)
class Settings:
    ena_portal: str = "https://www.ebi.ac.uk/ena/portal/api"
    ena_browser: str = "https://www.ebi.ac.uk/ena/browser/api"
    ena_file_scheme: str = "https"  # ENA lists its files' addresses without one.
    ncbi_eutils: str = "https://eutils.ncbi.nlm.nih.gov/entrez/eutils"
    gdc_api: str = "https://api.gdc.cancer.gov"
    gencode: str = "https://ftp.ebi.ac.uk/pub/databases/gencode"
    recount3: str = "https://recount-opendata.s3.amazonaws.com/recount3/release"

    ncbi_api_key: str = field(default="", repr=False)
    gdc_token_file: str = ""
    dbgap_key_file: str = ""

    attempts: int = 6  # in a row that get no further
    retry_pause: float = 2.0  # seconds, doubled after each attempt
    longest_pause: float = 900.0  # A server that asks for a longer one is given up on.
    stall_seconds: float = 120.0
    downloads: int = 2  # runs that are fetched at once

    @property
    def backoff(self) -> Backoff:
        return Backoff(self.retry_pause, longest_pause=self.longest_pause, attempts=self.attempts)

    @classmethod
    def from_environment(cls) -> Self:
        values: dict[str, Any] = {}
        for setting in fields(cls):
            name = variable(setting.name)
            if text := os.environ.get(name, "").strip():
                is_text = isinstance(setting.default, str)
                values[setting.name] = text.rstrip("/") if is_text else _number(name, text, setting)
        return cls(**values)


def variable(setting: str) -> str:
    return f"MONORAIL_{setting.upper()}"


def _number(name: str, text: str, setting: Any) -> float:
    kind = type(setting.default)
    try:
        number: float = kind(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        wanted = "a whole number" if kind is int else "a number"
        raise InputError(f"{name} is {text!r}. Set it to {wanted} above 0, or unset it.")
    return number
