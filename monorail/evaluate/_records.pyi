import numpy as np
from numpy.typing import NDArray

def name_of(data: memoryview, number: int) -> str | None: ...
def tabulate(
    data: memoryview, origins: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]: ...
