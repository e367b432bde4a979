"""The list of aligners. `--aligner`, `doctor`, `reference build` and the grid follow from it."""

from pkgutil import resolve_name

from monorail.aligners.interface import Aligner
from monorail.errors import InputError
from monorail.store.aligners import DEFAULT_ALIGNER

# In order of preference.
_CLASSES = [
    "monorail.aligners.star.aligner:Star",
    "monorail.aligners.hisat2:Hisat2",
]


class _ByName(dict[str, Aligner]):
    def __missing__(self, name: str) -> Aligner:
        # A reference or a grid project may have been made by a later release.
        raise InputError(f"There is no aligner {name!r}. Choose {' or '.join(self)}.")


ALIGNERS: dict[str, Aligner] = _ByName(
    (aligner.name, aligner) for aligner in (resolve_name(path)() for path in _CLASSES)
)


def require_an_aligner() -> Aligner:
    """Return the first aligner that is installed. Raises ToolError if there is none."""
    installed = (aligner for aligner in ALIGNERS.values() if aligner.is_installed())
    aligner = next(installed, ALIGNERS[DEFAULT_ALIGNER])
    aligner.require()
    return aligner


def title_of(name: str) -> str:
    """Return the title for an aligner's name in stored results, even if it is not in the list."""
    return ALIGNERS[name].title if name in ALIGNERS else name
