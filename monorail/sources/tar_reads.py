"""Unpack the FASTQ files in a tar archive, the form in which GDC serves some runs."""

import re
import shutil
import tarfile
import zlib
from pathlib import Path, PurePosixPath

from monorail.errors import InputError
from monorail.sources.run_source import LaneSource, SourceFile

MAX_MEMBERS = 10_000

_FASTQ = re.compile(r"(.+?)(_sequence\.txt|\.f(?:ast)?q)(\.(gz|bz2|xz|zst))?", re.IGNORECASE)
_MATE = re.compile(r"(.*(?:^|[._/-])(?:R|read)?)([12])(_\d{3})?", re.IGNORECASE)


def is_tar(path: Path) -> bool:
    try:
        return tarfile.is_tarfile(path)
    except (EOFError, OSError, zlib.error):  # The FASTQ reader will report the damage.
        return False


def unpack_reads(archive: Path, folder: Path, shown: str) -> list[LaneSource]:
    """Unpack the FASTQ files into `folder` as lanes, pairing mates by their names."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        files = _unpack(archive, folder, shown)
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise InputError.at(shown, f"is a damaged tar file ({error})", "Check it") from None
    if not files:
        raise InputError.at(shown, "is a tar file without FASTQ files", "Check the URL")
    lanes = []
    for stem in sorted(files):
        if stem in files:
            mate = _MATE.fullmatch(stem)
            other = f"{mate[1]}2{mate[3] or ''}" if mate and mate[2] == "1" else ""
            lanes.append(LaneSource(files.pop(stem), files.pop(other, None)))
    return lanes


def _unpack(archive: Path, folder: Path, shown: str) -> dict[str, SourceFile]:
    """Unpack the FASTQ members, and return them by their names without endings.

    A member's path or link never decides where a file is written.
    """
    files: dict[str, SourceFile] = {}
    with tarfile.open(archive) as tar:
        for number, member in enumerate(tar):
            if number >= MAX_MEMBERS:
                raise InputError.at(shown, f"has over {MAX_MEMBERS:,} members", "Check the URL")
            name, fastq = PurePosixPath(member.name).name, _FASTQ.fullmatch(member.name)
            if not fastq or name.startswith("._") or member.isdir():  # macOS adds ._ files.
                continue
            content = tar.extractfile(member) if member.isreg() else None
            if content is None or fastq[1] in files:
                problem = f"holds {member.name!r} {'twice' if content else 'as a link'}"
                raise InputError.at(shown, problem, "Unpack it yourself, and give its files")
            path = folder / f"{number}-{plain_name(name)}"
            with content, path.open("xb") as file:
                shutil.copyfileobj(content, file, 1 << 20)
            files[fastq[1]] = SourceFile(str(path))
        # tarfile treats a missing or broken header as the end, which would silently lose files.
        assert tar.fileobj
        tar.fileobj.seek(tar.offset)
        if tar.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise tarfile.ReadError("it breaks off")
    return files


def plain_name(name: str) -> str:
    """Reduce an untrusted file name to characters that are safe at the end of one of ours."""
    return re.sub(r"[^\w.+-]", "_", name, flags=re.ASCII)[-100:]
