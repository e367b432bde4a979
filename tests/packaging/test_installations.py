"""Fresh installations outside the checkout, from a wheel and from a git URL.

Each compiles the package once, and each has another Python where the machine has one.
"""

import os
import pwd
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest

from tests.support.matrices import matrices_of
from tests.support.packaging import CHECKOUT, run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("installations")]

NOBODY = pwd.getpwnam("nobody")
NOT_ROOT = (
    {"user": NOBODY.pw_uid, "group": NOBODY.pw_gid, "extra_groups": []} if os.getuid() == 0 else {}
)
CAN_BUILD = """
import ensurepip, os, sys, sysconfig
assert sys.version_info >= (3, 11) and os.path.exists(sysconfig.get_path("include") + "/Python.h")
"""


def first_python(candidates, **user):
    for python in filter(None, candidates):
        try:
            subprocess.run([python, "-c", CAN_BUILD], check=True, capture_output=True, **user)
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    pytest.fail("No Python here can compile the package. Run: apt-get install python3-{dev,venv}")


def newest_python():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = []
    for version in "3.13", "3.12":
        candidates += [shutil.which(f"python{version}")]
        candidates += pyenv.glob(f"versions/{version}.*/bin/python")
    return first_python([*candidates, sys.executable])


def new_environment(python, folder):
    run(python, "-m", "venv", folder)
    return folder / "bin"


def pip(programs, *arguments):
    lock = f"--constraint={CHECKOUT / 'requirements.lock'}"
    return run(programs / "pip", *arguments, lock, cwd=programs)


@pytest.fixture(scope="module")
def folder():
    """Open to every user, which pytest's own folders are not."""
    with tempfile.TemporaryDirectory(prefix="monorail-installations-") as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture(scope="module")
def repository(folder):
    """What a clone would hold if the checkout were committed as it is now."""
    run("git", "init", path := folder / "repository")
    git = "git", f"--git-dir={path / '.git'}", "-c", "user.name=test", "-c", "user.email=test@test"
    run(*git, f"--work-tree={CHECKOUT}", "add", "--all", cwd=CHECKOUT)
    run(*git, "commit", "--no-gpg-sign", "--no-verify", "--message=Snapshot", cwd=path)
    run(*git, "checkout", "--", ".", cwd=path)
    return path


@pytest.fixture(scope="module")
def from_wheel(folder, repository):
    python = first_python([Path(sys.executable).resolve(), "/usr/bin/python3"], **NOT_ROOT)
    programs, dist = new_environment(python, folder / "from-wheel"), folder / "dist"
    run(sys.executable, "-m", "build", "--sdist", "--no-isolation", f"--outdir={dist}", repository)
    [sdist] = dist.iterdir()
    pip(programs, "wheel", "--no-deps", "--no-cache-dir", f"--wheel-dir={dist}", sdist)
    pip(programs, "install", *dist.glob("*.whl"))
    return programs


def as_another_user(programs, work, *arguments, **options):
    work.mkdir(exist_ok=True)
    work.chmod(0o777)
    environment = {"PATH": f"{programs}:{os.environ['PATH']}", "HOME": str(work)}
    return run(*arguments, cwd=work, env=environment, **NOT_ROOT, **options)


def test_the_wheel_holds_the_whole_package_and_the_workflow(from_wheel, folder, repository):
    def tracked(*paths):
        return run("git", "ls-files", *paths, cwd=repository).stdout.splitlines()

    expected = {name for name in tracked("monorail") if not name.endswith((".pyx", ".pxd"))}
    expected |= {name.replace(".pyx", ".so") for name in tracked("*.pyx")}
    expected |= {"monorail/_cython_shared.so", *tracked("snakemake_*_plugin_monorail/*")}
    workflow = tracked("Snakefile", "rules", "envs", "config")
    expected |= {f"monorail/workflow/files/{name}" for name in workflow}
    with zipfile.ZipFile(*folder.glob("dist/*.whl")) as wheel:
        names = [x for x in wheel.namelist() if ".dist-info/" not in x and not x.endswith("/")]
    assert {f"{x.split('.')[0]}.so" if x.endswith(".so") else x for x in names} == expected


def test_the_demo_runs_from_the_wheel_for_another_user(from_wheel, folder):
    work = folder / "demo"
    as_another_user(from_wheel, work, "monorail", "demo")
    results = work / "monorail-demo" / "results"
    assert results.stat().st_uid != 0
    assert matrices_of(results)

    inputs = "--sheet", *work.glob("monorail-demo/input/samples.*"), "--reference"
    as_another_user(from_wheel, work, "monorail", "init", "own", *inputs, "monorail-demo/reference")
    planned = as_another_user(from_wheel, work / "own", "snakemake", "--dry-run", "--cores=1")
    assert "summarize_batch" in planned.stdout + planned.stderr


def test_a_missing_extra_gives_a_line_that_installs_it(from_wheel, tmp_path):
    refusal = run(from_wheel / "monorail", "grid", "init", status=2, cwd=tmp_path).stderr
    [line] = refusal.splitlines()
    lock = f"--constraint={CHECKOUT / 'requirements.lock'}"
    run(*shlex.split(line.partition("Run: ")[2]), lock, cwd=tmp_path)
    run(from_wheel / "monorail", "grid", "init", cwd=tmp_path)
    refusal = run(from_wheel / "monorail", "grid", "dashboard", status=2, cwd=tmp_path).stderr
    assert "'monorail[pages]'" in refusal


def test_the_demo_runs_from_a_git_url(folder, repository, tmp_path):
    programs = new_environment(newest_python(), folder / "from-git")
    pip(programs, "install", f"git+{repository.as_uri()}")
    run(programs / "monorail", "demo", cwd=tmp_path)
    assert matrices_of(tmp_path / "monorail-demo" / "results")
