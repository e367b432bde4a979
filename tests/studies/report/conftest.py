import json
import re

import pytest

from monorail.store.output_tree import OutputTree
from tests.support.varied_runs import gene_catalog


@pytest.fixture(scope="session")
def genes(tmp_path_factory):
    return gene_catalog(tmp_path_factory.mktemp("genes"))


@pytest.fixture
def out(tmp_path):
    return OutputTree(tmp_path / "out")


@pytest.fixture(scope="session")
def data_in():
    def read(report):
        return json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', report.read_text())[1])

    return read
