"""Record references with their checksums, and copy each one once to every node."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, delete, insert, select, update

from monorail.errors import MonorailError
from monorail.grid import schema
from monorail.grid.database import Database
from monorail.reference.folder import CATALOG, MANIFEST, Reference, ReferenceManifest
from monorail.sources.run_source import SourceFile
from monorail.store.aligners import aligner_of
from monorail.store.run_folder import StoredFile
from monorail.system.atomic import locked, replacing_folder
from monorail.system.capacity import require_disk

logger = logging.getLogger(__name__)

_Row = schema.Reference


def register_reference(
    database: Database, location: str, aligner: str | None = None
) -> tuple[int, str]:
    """Record a reference and its checksums if it is new, and return its id and organism.

    A folder counts as a separate reference for each aligner, so that nodes fetch only one index.
    """
    location = location.rstrip("/") if _is_remote(location) else str(Path(location).resolve())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if _is_remote(location) else location)
        if _is_remote(location):
            manifest = ReferenceManifest.read(_copy(location, MANIFEST, folder))
            reference = Reference(folder, manifest, manifest.choose(aligner, location))
        else:
            reference = Reference.open(folder, aligner)
        same = _Row.fingerprint == reference.fingerprint
        known = select(_Row.id, _Row.organism, _Row.location).where(same)
        found = database.read(lambda connection: connection.execute(known).first())
        if found and found.location == location:
            # The manifest changes when the folder gains another aligner's index.
            _, recorded = _describe(database, found.id)
            if recorded.get(MANIFEST) == StoredFile.of(reference.manifest_path):
                return found.id, found.organism
        # Two builds of one reference can differ in their logs, so checksum a new location again.
        logger.info("Taking the checksums of %s", location)
        names = sorted({MANIFEST, *reference.manifest.files_for(reference.aligner)})
        for name in names if _is_remote(location) else ():
            _copy(location, name, folder)
        catalog = Reference.open(folder, aligner).catalog.manifest
        files = [{"path": name, **StoredFile.of(folder / name).model_dump()} for name in names]

    def record(connection: Connection) -> int:
        if row := connection.execute(known).first():
            connection.execute(update(_Row).where(same).values(location=location))
            source = schema.ReferenceSource
            connection.execute(delete(source).where(source.reference_id == row.id))
            own = {"reference_id": row.id}
        else:
            new = insert(_Row).values(
                fingerprint=reference.fingerprint,
                organism=catalog.organism,
                location=location,
                index_bytes=reference.index_bytes,
            )
            own = {"reference_id": connection.execute(new.returning(_Row.id)).scalar_one()}
            kept = {"code", "fingerprint", "genes"}
            annotations = [own | each.model_dump(include=kept) for each in catalog.annotations]
            connection.execute(insert(schema.ReferenceAnnotation), annotations)
        connection.execute(insert(schema.ReferenceSource), [own | file for file in files])
        return int(own["reference_id"])

    return database.write(record, alone=True), catalog.organism


def aligner_of_reference(database: Database, reference_id: int) -> str:
    row, _ = _describe(database, reference_id)
    return aligner_of(row.fingerprint)


def largest_indexes(database: Database) -> dict[str, int]:
    """Return the bytes of the largest index of each aligner that the grid has one for."""
    by_size = select(_Row.fingerprint, _Row.index_bytes).order_by(_Row.index_bytes)
    rows = database.read(lambda connection: connection.execute(by_size).all())
    return {aligner_of(row.fingerprint): row.index_bytes for row in rows}


def local_reference(database: Database, reference_id: int, cache: Path) -> Path:
    """Return this node's copy. If several runners ask at once, only one fetches it."""
    row, files = _describe(database, reference_id)
    folder = cache / row.fingerprint
    with locked(cache / f".{row.fingerprint}.fetching"):
        if not (folder / MANIFEST).exists() or _is_damaged(folder, aligner_of(row.fingerprint)):
            logger.info("Fetching the reference from %s", row.location)
            if _is_remote(row.location) or Path(row.location).stat().st_dev != cache.stat().st_dev:
                require_disk(sum(file.size for file in files.values()), cache, "The reference")
            with replacing_folder(folder) as draft:
                _fetch(row.location, files, draft)
    return folder


@contextmanager
def catalog_of(database: Database, reference_id: int) -> Iterator[tuple[str, Path]]:
    """Yield the reference's fingerprint and a temporary copy of its catalog."""
    row, files = _describe(database, reference_id)
    with tempfile.TemporaryDirectory() as scratch:
        wanted = {name: file for name, file in files.items() if name.startswith(f"{CATALOG}/")}
        _fetch(row.location, wanted, Path(scratch))
        yield row.fingerprint, Path(scratch, CATALOG)


def _describe(database: Database, reference_id: int) -> tuple[_Row, dict[str, StoredFile]]:
    def describe(connection: Connection) -> tuple[_Row, dict[str, StoredFile]]:
        source = schema.ReferenceSource
        files = connection.execute(select(source).where(source.reference_id == reference_id))
        row = connection.execute(select(_Row).where(_Row.id == reference_id)).one()
        return _Row(**row._mapping), {
            f.path: StoredFile(size=f.size, sha256=f.sha256) for f in files
        }

    return database.read(describe)


def _is_damaged(folder: Path, aligner: str) -> bool:
    manifest = ReferenceManifest.read(folder / MANIFEST)
    return bool(Reference(folder, manifest, aligner).damaged_files())


def _fetch(location: str, files: dict[str, StoredFile], folder: Path) -> None:
    for name, expected in files.items():
        if StoredFile.of(_copy(location, name, folder)) != expected:
            raise MonorailError(
                f"{location}/{name}: does not have the checksum that it had when it was enqueued. "
                "Restore the reference."
            )


def _copy(location: str, name: str, folder: Path) -> Path:
    target = folder / name
    if not target.resolve().is_relative_to(folder.resolve()):
        raise MonorailError(f"{location}: its manifest names {name!r}, which is outside it.")
    target.parent.mkdir(parents=True, exist_ok=True)
    if _is_remote(location):
        from monorail.sources.download import download

        return download(SourceFile(f"{location}/{name}"), target)
    try:
        os.link(Path(location, name), target)  # On one machine, a link saves a 30 GB copy.
    except OSError:
        shutil.copyfile(Path(location, name), target)
    return target


def _is_remote(location: str) -> bool:
    return location.startswith("s3://")
