"""The README's first commands work on a bare Debian 12, given only the files that git tracks.

Nothing that was installed on this machine by hand can hide a missing step of the set-up. The
container has no ../shared, so the tests of real reads skip there. MONORAIL_TEST_README_ARGS narrows
the inner `make test`, as its PYTEST_ARGS.
"""

import os
import re
import shlex
import subprocess
import tarfile
import uuid

from tests.support.packaging import CHECKOUT, run
from tests.support.podman import USES_PODMAN, lent_pip_settings

pytestmark = USES_PODMAN


def readme_commands():
    """Return what the README says to install first, and the commands of its first block."""
    readme = (CHECKOUT / "README.md").read_text()
    [preparation] = re.findall(r"On a bare Debian 12, first run `(.+?)`", " ".join(readme.split()))
    block = re.search(r"```sh\n(.*?)```", readme, re.DOTALL)[1]
    return preparation, [line.partition("#")[0].strip() for line in block.splitlines()]


def pack_tracked_files(archive):
    names = run("git", "ls-files", "-z", cwd=CHECKOUT).stdout.split("\0")
    with tarfile.open(archive, "w") as tar:
        for name in names:
            if name and os.path.lexists(CHECKOUT / name):
                tar.add(CHECKOUT / name, name, recursive=False)


def test_the_demo_and_the_tests_pass_on_a_bare_system(bare_debian, tmp_path):
    preparation, commands = readme_commands()
    assert commands == ["make demo", "make test"]
    demo, test = commands
    pack_tracked_files(tmp_path / "clone.tar")
    steps = [
        "mkdir /clone && cd /clone && tar --extract --no-same-owner --file /clone.tar",
        preparation,
        demo,
        ".venv/bin/monorail verify monorail-demo/results",
        test,
    ]
    # The shell stays to the end as the first process, where it reaps the tests' orphans.
    script = "".join(f"echo {shlex.quote(f'$ {step}')}; {step} || exit\n" for step in steps)
    name, log = f"monorail-readme-{uuid.uuid4().hex}", tmp_path / "container.log"
    command = [
        *("podman", "run", f"--name={name}", "--pull=never", "--network=host", "--shm-size=2g"),
        *(f"--volume={tmp_path / 'clone.tar'}:/clone.tar:ro", *lent_pip_settings(tmp_path)),
        f"--env=PYTEST_ARGS={os.environ.get('MONORAIL_TEST_README_ARGS', '')}",
        *(bare_debian, "bash", "-c", f"{script}exit"),
    ]
    try:
        with log.open("w") as file:
            ended = subprocess.run(command, stdout=file, stderr=subprocess.STDOUT, timeout=3000)
    finally:
        subprocess.run(["podman", "rm", "--force", name], capture_output=True)
    printed = log.read_text(errors="replace")
    assert ended.returncode == 0, f"The whole output is in {log}.\n{printed[-8000:]}"
    assert re.search(r"\b[1-9]\d* passed\b", printed.splitlines()[-1]), printed[-8000:]
