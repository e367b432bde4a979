import numpy as np
from numpy.typing import NDArray

def restrict(
    first: NDArray[np.int64],
    sizes: NDArray[np.int64],
    samples: NDArray[np.uint32],
    counts: NDArray[np.int64],
    chosen: NDArray[np.uint8],
) -> tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.int64]]:
    """Return these rows' sizes, samples and counts, concatenated, for the chosen samples only."""

def summarize(
    sizes: NDArray[np.int64], counts: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the sum and the median of each of the concatenated rows, or 0 for an empty one."""

def sample_labels(rail_ids: NDArray[np.int64]) -> bytes:
    """Format the samples' labels in the form that `format_reply` takes."""

def format_reply(
    cells: NDArray[np.int64],
    kinds: bytes,
    words: bytes,
    word_starts: NDArray[np.int64],
    sizes: NDArray[np.int64],
    samples: NDArray[np.uint32],
    counts: NDArray[np.int64],
    labels: bytes,
) -> bytes:
    """Format the rows of a reply as lines of text.

    `kinds` says what each column's cells are: an integer (i), a word's number (w), a number of
    thousandths (t), or the index of the row's first entry (s).
    """
