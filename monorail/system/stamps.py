"""Tell cheaply whether a file has been changed or replaced."""

from pathlib import Path

# The inode, the size in bytes, and the modification time in nanoseconds. It is a plain tuple
# because query indexes store a digest of its repr.
Stamp = tuple[int, int, int]


def file_stamp(path: Path, *, follow_symlinks: bool = True) -> Stamp:
    """Return a value that changes whenever the file is written or replaced."""
    status = path.stat(follow_symlinks=follow_symlinks)
    return status.st_ino, status.st_size, status.st_mtime_ns


def stamp_if_present(path: Path) -> Stamp | None:
    """Return the file's stamp, or None if it is missing or out of reach."""
    try:
        return file_stamp(path)
    except OSError:
        return None
