"""Store named arrays in one file that `numpy.load` can read. Equal arrays give equal bytes."""

import io
import struct
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import deflate
import numpy as np
from numpy.typing import NDArray

from monorail.errors import InputError

Array = NDArray[Any]

_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of a name and of an extra field
_MAX_EXPANSION = 1032  # the highest ratio that deflate can reach
COMPRESSION_LEVEL = 1
DAMAGE_ERRORS = (
    OSError,
    KeyError,
    ValueError,
    NotImplementedError,
    struct.error,
    zipfile.BadZipFile,
    deflate.DeflateError,
)


def write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    # `numpy.savez_compressed` cannot set the compression level, and its default is much slower.
    with zipfile.ZipFile(
        path, "w", zipfile.ZIP_DEFLATED, compresslevel=COMPRESSION_LEVEL
    ) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_arrays(path: Path, names: Iterable[str] | None = None) -> dict[str, Array]:
    """Read the arrays with these names, or all arrays."""
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            stored = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
            wanted = stored if names is None else names
            return {name: _array(_unpacked(file, stored[name])) for name in wanted}
    except DAMAGE_ERRORS as error:
        raise InputError.at(
            path, f"is missing or damaged ({error})", "Remove its folder and make it again"
        ) from None


def packed_member(file: IO[bytes], member: zipfile.ZipInfo) -> bytes:
    """Read a member of a zip file as it is stored, without unpacking it."""
    file.seek(member.header_offset)
    file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), io.SEEK_CUR)
    return file.read(member.compress_size)


def _unpacked(file: IO[bytes], member: zipfile.ZipInfo) -> bytearray:
    """Unpack a member with libdeflate, which is three times as fast as `numpy.load`."""
    packed = packed_member(file, member)
    if member.file_size > _MAX_EXPANSION * len(packed):
        raise ValueError(f"{member.filename} has an impossible size")
    if member.compress_type == zipfile.ZIP_STORED:
        content = bytearray(packed)
    else:
        content = deflate.deflate_decompress(packed, member.file_size)
    if deflate.crc32(content) != member.CRC:
        raise ValueError(f"{member.filename} has a wrong checksum")
    return content


def _array(content: bytearray) -> Array:
    header = io.BytesIO(content[:4096])
    np.lib.format.read_magic(header)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(header)
    values = np.frombuffer(content, dtype, offset=header.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")
