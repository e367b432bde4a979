"""Build data frames that AnnData can save under any version of pandas.

Text is held as Python objects, since AnnData before 0.13 cannot write the strings of pandas 3.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique


def text_column(values: Any) -> "pd.Categorical[Any]":
    """Make a categorical column in which empty text and None are missing values."""
    column = pd.Index(np.asarray(values, object), dtype=object)
    categories = pd.Index(sorted(filter(None, set(column))), dtype=object)
    codes = categories.get_indexer(column)
    return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(categories))


def frame(heading: str, names: Sequence[str], columns: Mapping[str, Any]) -> pd.DataFrame:
    """Make a data frame indexed by `names`. Repeated names get -1, -2 and so on, as in AnnData."""
    index = make_index_unique(pd.Index(list(names), dtype=object))
    return pd.DataFrame(dict(columns), pd.Index(index, dtype=object, name=heading))
