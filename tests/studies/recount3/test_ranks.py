import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monorail.studies.recount3._ranks import ranks


@given(st.integers(0, 999), st.integers(0, 3000), st.integers(0, 300), st.booleans())
def test_ranks_are_numpys(seed, size, count, ascending):
    rng = np.random.default_rng(seed)
    ordered, keys = np.sort(rng.integers(0, 2000, size)), rng.integers(-5, 2005, count)
    keys = np.sort(keys) if ascending else keys
    assert ranks(ordered, keys).tolist() == np.searchsorted(ordered, keys).tolist()
