"""Podman with a bare Debian 12 image, for the slow tests.

The image is made with mmdebstrap, so no registry is needed. MONORAIL_TEST_BASE names a Debian 12
image to use instead, and then the layers that are built on it are kept for the next run.
"""

import ast
import os
import shutil
import subprocess
import sys
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.packaging import run

# One worker runs all of these tests, so that the image is made once.
USES_PODMAN = [pytest.mark.slow, pytest.mark.xdist_group("image")]

# crun, and Podman's own limits, need more than some virtual machines allow.
CONTAINERS_CONF = """
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
[engine]
runtime = "runc"
"""
LENT = "/root/build-certificates.pem"


def lent_pip_settings(folder):
    """Options that let a build reach the index as this machine does. Mounts stay out of layers."""
    listed = run(sys.executable, "-m", "pip", "config", "list").stdout.splitlines()
    pairs = [line.split("=", 1) for line in listed]
    pairs.sort(key=lambda pair: pair[0].startswith(":env:"))
    ours = {key.rpartition(".")[2]: ast.literal_eval(value) for key, value in pairs}
    names = "index-url", "proxy", "trusted-host", "timeout", "default-timeout"
    settings = {name: ours[name] for name in names if name in ours}
    # Mounted over a folder that the image has anyway, as a new mount point would stay in it.
    (config := folder / "home" / ".config" / "pip").mkdir(parents=True)
    if certificates := ours.get("cert") or os.environ.get("SSL_CERT_FILE"):
        shutil.copyfile(certificates, folder / "home" / Path(LENT).name)
        settings["cert"] = LENT
    lines = ["[global]", *(f"{name} = {value}" for name, value in settings.items())]
    (config / "pip.conf").write_text("\n".join(lines))
    return [f"--volume={folder / 'home'}:/root"]


@contextmanager
def podman_with_bare_debian(folder):
    """Set Podman up through the environment, and give the name of the image."""
    (folder / "containers.conf").write_text(CONTAINERS_CONF)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CONTAINERS_CONF", str(folder / "containers.conf"))
        if given := os.environ.get("MONORAIL_TEST_BASE"):
            yield given
            return
        # The store is a new one, so that emptying it removes only what the tests have made.
        unique = uuid.uuid4().hex[:16]
        (folder / "storage.conf").write_text(
            f'[storage]\ndriver = "overlay"\ngraphroot = "{folder}/store"\n'
            f'runroot = "/run/{unique}"\n'
        )
        patch.setenv("CONTAINERS_STORAGE_CONF", str(folder / "storage.conf"))
        try:
            run("mmdebstrap", "--variant=minbase", "bookworm", folder / "base.tar")
            run("podman", "import", folder / "base.tar", name := f"localhost/debian-{unique}")
            (folder / "base.tar").unlink()
            yield name
        finally:
            subprocess.run(["podman", "rmi", "--all", "--force"], capture_output=True)
            shutil.rmtree(f"/run/{unique}", ignore_errors=True)
