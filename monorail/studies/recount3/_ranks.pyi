import numpy as np
from numpy.typing import NDArray

def ranks(ordered: NDArray[np.int64], keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """Count for each key how many elements of `ordered` are smaller."""
