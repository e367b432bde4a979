"""Download one file, resuming and verifying it. The target appears only when it is complete."""

import logging
from pathlib import Path

from monorail.errors import InputError
from monorail.sources.partial import Partial
from monorail.sources.run_source import SourceFile
from monorail.sources.settings import Settings
from monorail.sources.transfers import TRANSFERS
from monorail.system.atomic import locked
from monorail.system.retry import Unavailable, retry_fetch

logger = logging.getLogger(__name__)

# Each wrong checksum costs a whole download, and a second one suggests that the source is wrong.
_MOST_WRONG_CHECKSUMS = 2


def download(file: SourceFile, target: Path, settings: Settings | None = None) -> Path:
    """Fetch the file, unless `target` exists.

    Raises InputError if the URL is wrong or refused, and Unavailable if it may work later.
    """
    chosen = settings or Settings.from_environment()
    if not file.is_remote:
        raise InputError.at(file.shown, "is not a URL", f"Use {', '.join(TRANSFERS)}")
    transfer = TRANSFERS[file.location.partition(":")[0].lower()]
    partial = Partial(target, md5=file.md5, size=file.size)
    wrong_checksums = 0

    def attempt() -> None:
        nonlocal wrong_checksums
        if not partial.is_whole:
            transfer(file.location, partial, chosen)
        if partial.md5 and (found := partial.found_md5()) != partial.md5:
            wrong_checksums += partial.size > 0
            error = partial.start_again(f"its MD5 is {found}, not {partial.md5}")
            if wrong_checksums < _MOST_WRONG_CHECKSUMS:
                raise error
            raise Unavailable(f"{file.shown}: {error}. Check that MD5, or try again later.")

    with locked(target.with_name(f".{target.name}.lock")):
        if target.exists():
            return target
        if file.lacks_secrets:
            raise InputError.at(file.shown, "lacks its password or query", "Give it in full")
        logger.info("fetching %s%s", file.shown, f" ({file.size:,} bytes)" if file.size else "")
        retry_fetch(attempt, file.shown, chosen.backoff, progress=lambda: partial.size)
        partial.path.rename(target)
        partial.discard()
    return target
