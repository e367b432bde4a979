"""Checks of every byte of a file of arrays whose checksum no manifest records.

A zip file's own checksums cover the unpacked content, and leave out the headers and the way in
which the content was packed. So `add_checksum` stores a SHA-256 of the file in its zip comment,
which readers ignore. Release 0.1.0 stored none, and its files are instead compared with what
`write_arrays` makes of their content.
"""

import hashlib
import io
import struct
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from monorail.errors import InputError
from monorail.formats.arrays import COMPRESSION_LEVEL, DAMAGE_ERRORS, packed_member

_CHECKSUM_PREFIX = b"sha256:"
_COMMENT_LENGTH = len(_CHECKSUM_PREFIX) + 64
_RAW_DEFLATE = -zlib.MAX_WBITS
_DATE = 0x21  # 1 January 1980, which zipfile gives a member that has no date
_UNIX, _PERMISSIONS = 3, 0o600 << 16
# Python up to 3.11.3 marks members as zip version 2.0, and later releases mark them as 4.5.
_ZIP_VERSIONS = (20, 45)


@dataclass(frozen=True)
class _Member:
    name: str
    packed: bytes
    content: bytes


def add_checksum(path: Path) -> None:
    """Append a checksum to a file that `write_arrays` has just written."""
    # A zip file without a comment ends with the comment's length.
    covered = path.read_bytes()[:-2] + struct.pack("<H", _COMMENT_LENGTH)
    path.write_bytes(covered + _comment_for(covered))


def check_every_byte(path: Path) -> None:
    """Raise InputError unless the file is as it was written, with or without a checksum."""
    try:
        stored = path.read_bytes()
        covered, comment = stored[:-_COMMENT_LENGTH], stored[-_COMMENT_LENGTH:]
        if not comment.startswith(_CHECKSUM_PREFIX):
            _check_without_checksum(stored)
        elif comment != _comment_for(covered):
            raise ValueError("it does not have the checksum that it was written with")
    except (*DAMAGE_ERRORS, zlib.error) as error:
        raise InputError.at(path, f"is missing or damaged ({error})", "Make it again") from None


def _comment_for(covered: bytes) -> bytes:
    return _CHECKSUM_PREFIX + hashlib.sha256(covered).hexdigest().encode()


def _check_without_checksum(stored: bytes) -> None:
    members = []
    with io.BytesIO(stored) as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            packed = packed_member(file, entry)
            members.append(_Member(entry.filename, packed, zlib.decompress(packed, _RAW_DEFLATE)))
    if not any(stored == _zip_file(members, version) for version in _ZIP_VERSIONS):
        raise ValueError("its zip headers do not match its content")
    for member in members:
        if _is_packed_wrongly(member):
            raise ValueError(f"the compressed form of {member.name} has changed")


def _zip_file(members: list[_Member], version: int) -> bytes:
    """Return the bytes that `write_arrays` gives when its members are packed in this way."""
    body, directory = b"", b""
    for member in members:
        name, sizes = member.name.encode(), (len(member.packed), len(member.content))
        common = struct.pack(
            "<5HI", version, 0, zipfile.ZIP_DEFLATED, 0, _DATE, zlib.crc32(member.content)
        )
        directory += b"PK\1\2" + bytes([version, _UNIX]) + common
        directory += struct.pack("<2I5H2I", *sizes, len(name), 0, 0, 0, 0, _PERMISSIONS, len(body))
        directory += name
        zip64_field = struct.pack("<2H2Q", 1, 16, len(member.content), len(member.packed))
        local_sizes = sizes if version < zipfile.ZIP64_VERSION else (0xFFFFFFFF, 0xFFFFFFFF)
        body += b"PK\3\4" + common + struct.pack("<2I2H", *local_sizes, len(name), len(zip64_field))
        body += name + zip64_field + member.packed
    count = len(members)
    end = b"PK\5\6" + struct.pack("<4H2IH", 0, 0, count, count, len(directory), len(body), 0)
    return body + directory + end


def _is_packed_wrongly(member: _Member) -> bool:
    """Detect damage to a deflate stream that still unpacks to the right content.

    The zlib of another machine may pack the same content differently, so a stream that differs
    from this machine's is not damaged for that reason alone. Two compressors disagree in many
    places, whereas damage that leaves the content intact is confined to one byte.
    """
    own = zlib.compress(member.content, COMPRESSION_LEVEL, _RAW_DEFLATE)
    if own == member.packed:
        return False
    if len(own) == len(member.packed):
        differing = sum(ours != theirs for ours, theirs in zip(own, member.packed, strict=True))
        if differing == 1:
            return True
    return not _ends_cleanly(member.packed)


def _ends_cleanly(packed: bytes) -> bool:
    """Say whether a deflate stream ends in its last byte, and fills that byte up with zeros."""
    before_last = zlib.decompressobj(_RAW_DEFLATE)
    before_last.decompress(packed[:-1])
    if before_last.eof:
        return False

    def ending(last_byte: int) -> bytes | None:
        stream = before_last.copy()
        try:
            rest = stream.decompress(bytes([last_byte]))
        except zlib.error:
            return None
        return rest if stream.eof else None

    # The padding is the highest bits, down to the first one whose value matters.
    last = packed[-1]
    for bit in (1 << place for place in range(7, 0, -1)):
        if ending(last ^ bit) != ending(last):
            break
        if last & bit:
            return False
    return True
