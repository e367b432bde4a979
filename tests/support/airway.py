"""Comparing the airway study's results with those of release 0.1.0, by their digests.

The digests were recorded from the release's own `monorail run`, with the reference of the fixture
`airway_reference`:

    python -m tests.support.airway OUT > tests/release/0.1.0/airway.json
"""

import gzip
import hashlib
import json
import re
import sys
import zipfile
from pathlib import Path

_RECORDED = Path(__file__).parents[1] / "release" / "0.1.0" / "airway.json"


def _content(path):
    """Return a file's bytes, unpacked and undated. Another zlib may pack them otherwise."""
    if path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            return b"".join(name.encode() + archive.read(name) for name in archive.namelist())
    if path.suffix == ".gz":
        return re.sub(rb"##date.generated=.*", b"", gzip.decompress(path.read_bytes()))
    return path.read_bytes()


def digests(out):
    """Digest every summary and matrix. The manifests, logs and QC tables hold times and speeds."""
    paths = [*out.glob("runs/*/*/*.*"), *(out / "recount3").rglob("*")]
    return {
        path.relative_to(out).as_posix(): hashlib.sha256(_content(path)).hexdigest()[:16]
        for path in sorted(paths)
        if path.is_file() and not re.search(r"\.json$|\.recount_(qc|project)\.", path.name)
    }


def assert_as_released(out):
    released, found = json.loads(_RECORDED.read_text()), digests(out)
    assert {name: found.get(name) for name in released} == released


if __name__ == "__main__":
    print(json.dumps(digests(Path(sys.argv[1])), indent=1))
