"""No flipped bit in a file of arrays goes unnoticed, and no sound file is refused."""

import zipfile

import numpy as np
import pytest

from monorail.errors import InputError
from monorail.formats.array_checks import add_checksum, check_every_byte
from monorail.formats.arrays import packed_member, read_arrays, write_arrays

# In long stretches of zeros, a flipped bit can change a match's distance and not the content.
ARRAYS = {"stamp": np.array("0123abcd" * 4), "all": np.repeat([0, 7, 0, 90_000, 0], 40)}


@pytest.fixture
def path(tmp_path):
    write_arrays(tmp_path / "sums.npz", ARRAYS)
    return tmp_path / "sums.npz"


def is_refused(path):
    try:
        check_every_byte(path)
    except InputError as error:
        return str(error).startswith(str(path))
    return False


def unnoticed_flips(path, places=None):
    """Flip each bit of these bytes in turn, and return the bytes and bits that pass the check."""
    sound, missed = path.read_bytes(), []
    assert not is_refused(path)
    with path.open("r+b", buffering=0) as file:
        for place in range(len(sound)) if places is None else places:
            for bit in range(8):
                file.seek(place)
                file.write(bytes([sound[place] ^ 1 << bit]))
                if not is_refused(path):
                    missed.append((place, bit))
            file.seek(place)
            file.write(sound[place : place + 1])
    return missed


def test_every_bit_of_a_file_with_a_checksum_is_covered(path):
    add_checksum(path)
    assert unnoticed_flips(path) == []


def test_every_bit_of_a_file_without_a_checksum_is_covered(path):
    assert unnoticed_flips(path) == []


def test_a_checksum_does_not_disturb_readers(path):
    add_checksum(path)
    with np.load(path) as by_numpy:
        np.testing.assert_equal(dict(by_numpy), ARRAYS)
    np.testing.assert_equal(read_arrays(path), ARRAYS)


@pytest.mark.parametrize("has_checksum", [True, False])
def test_a_file_of_another_length_is_refused(path, has_checksum):
    if has_checksum:
        add_checksum(path)
    sound = path.read_bytes()
    for changed in [sound + b"\0", b"\0" + sound, *(sound[:end] for end in range(len(sound)))]:
        path.write_bytes(changed)
        assert is_refused(path), len(changed)


@pytest.mark.parametrize("level", [4, 9])
def test_a_file_from_another_compressor_passes_and_its_headers_and_padding_are_covered(path, level):
    own = path.read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=level) as archive:
        for name, array in ARRAYS.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    other = path.read_bytes()
    assert other != own
    places = set(range(len(other)))
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            packed = packed_member(file, entry)
            start = other.index(packed)
            places -= set(range(start, start + len(packed) - 1))
    assert unnoticed_flips(path, sorted(places)) == []
