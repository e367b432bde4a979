"""Packing a release's folder, and unpacking it elsewhere as if it had been made there."""

import gzip
import hashlib
import io
import json
import os
import sqlite3
import sys
import tarfile
from contextlib import closing
from decimal import Decimal
from importlib.metadata import distribution
from pathlib import Path

# The folder is made here, so that no path in it tells of the machine that made it.
MADE_IN = Path("/srv/monorail-release")

_PYTHON, _PREFIX, _CHECKOUT = "/opt/venv/bin/python", "/opt/venv", "/opt/monorail"
# Each report embeds this library, which alone would be larger than the rest of the archive.
_PLOTLY_MARK = b"/* plotly.min.js */"


def pack(archive, checkout):
    """Pack MADE_IN, with neutral names for the installation that made it."""
    names = {sys.executable: _PYTHON, sys.prefix: _PREFIX, str(checkout): _CHECKOUT}
    private = [*names, str(Path.cwd()), f"{Path.home()}/", "/tmp/"]
    paths = sorted(MADE_IN.rglob("*"), key=lambda path: (path.is_file(), path.name, path))
    with tarfile.open(archive, "w:xz", preset=9) as tar:
        for path in paths:
            entry = tar.gettarinfo(path, path.relative_to(MADE_IN).as_posix())
            entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
            entry.pax_headers = {"mtime": str(Decimal(path.lstat().st_mtime_ns).scaleb(-9))}
            content = path.read_bytes() if entry.isfile() else b""
            if path.suffix == ".html":
                content = content.replace(_plotly(), _PLOTLY_MARK)
            if _is_text(content):
                content = _renamed(content, names)
            shown = entry.linkname.encode() + content
            shown += gzip.decompress(content) if content.startswith(b"\x1f\x8b") else b""
            if found := [name for name in private if name.encode() in shown]:
                raise ValueError(f"{path} names {found[0]}")
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))


def unpack(archive, folder):
    """Unpack with every modification time kept to the nanosecond, and with paths rewritten."""
    names = {str(MADE_IN): str(folder), _PYTHON: sys.executable}
    with tarfile.open(archive) as tar:
        for entry in tar:
            path = folder / entry.name
            path.parent.mkdir(parents=True, exist_ok=True)
            if entry.isdir():
                path.mkdir(exist_ok=True)
            elif entry.issym():
                path.symlink_to(entry.linkname.replace(str(MADE_IN), str(folder)))
            elif entry.islnk():
                path.hardlink_to(folder / entry.linkname)
            else:
                content = tar.extractfile(entry).read()
                if path.suffix == ".html":
                    content = content.replace(_PLOTLY_MARK, _plotly())
                elif _is_text(content):
                    content = _renamed(content, names)
                path.write_bytes(content)
        _relocate_database(folder / "grid.db", folder)
        for entry in tar:
            time = int(Decimal(entry.pax_headers["mtime"]).scaleb(9))
            os.utime(folder / entry.name, ns=(time, time), follow_symlinks=False)


def _relocate_database(path, folder):
    moved = str(MADE_IN), str(folder)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE genome_references SET location = replace(location, ?, ?)", moved)
        database.execute("UPDATE projects SET out = replace(out, ?, ?)", moved)
        inputs = database.execute("SELECT id, source, strandedness, digest FROM inputs").fetchall()
        for number, source, strandedness, digest in inputs:
            assert digest == _input_digest(source, strandedness)
            source = source.replace(*moved)
            database.execute(
                "UPDATE inputs SET source = ?, digest = ? WHERE id = ?",
                (source, _input_digest(source, strandedness), number),
            )


def _input_digest(source, strandedness):
    """Compute the digest as release 0.1.0 does. It covers the paths of the reads."""
    return hashlib.sha256(json.dumps([source, strandedness]).encode()).hexdigest()[:32]


def _is_text(content):
    return b"\0" not in content


def _renamed(content, names):
    for old, new in names.items():
        content = content.replace(old.encode(), new.encode())
    return content


def _plotly():
    return distribution("plotly").locate_file("plotly/package_data/plotly.min.js").read_bytes()
