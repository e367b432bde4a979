import pytest

from tests.support.podman import podman_with_bare_debian


@pytest.fixture(scope="session")
def bare_debian(tmp_path_factory):
    with podman_with_bare_debian(tmp_path_factory.mktemp("podman")) as name:
        yield name
