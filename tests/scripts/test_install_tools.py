"""The choice of installer, against stand-ins for conda, apt and sudo that record their calls."""

import pytest

from monorail.cli.doctor import all_tools
from tests.support.stand_ins import Machine


@pytest.fixture
def machine(tmp_path):
    machine = Machine(tmp_path)
    star = machine.add("STAR", "echo 2.7.10b", tmp_path / "package")
    machine.add("id", "echo 0")
    machine.add("sudo", f'echo sudo >> {tmp_path}/calls; exec "$@"')
    machine.add(
        "apt-get",
        f'echo "apt-get $*" >> {tmp_path}/calls; '
        f'case "$*" in *rna-star*) cp {star} {machine.bin}; esac',
    )
    return machine


@pytest.fixture
def install(machine, pytestconfig):
    def run(*arguments):
        calls = machine.folder / "calls"
        calls.write_text("")
        result = machine.python(pytestconfig.rootpath / "scripts/install_tools.py", *arguments)
        return result, calls.read_text().splitlines()

    return run


def add_conda(machine):
    machine.add(
        "conda",
        f'echo "conda $*" >> {machine.folder}/calls; mkdir -p "$4/bin" "$4/conda-meta"; '
        f'cp {machine.folder}/package/STAR "$4/bin"',
    )


def test_a_suitable_tool_is_left_alone(machine, install):
    machine.add("STAR", "echo 2.7.9a")
    result, calls = install()
    assert (result.returncode, calls) == (0, [])


def test_conda_comes_before_apt_and_runs_once(machine, install):
    machine.add("STAR", "echo 2.5.3a")
    add_conda(machine)
    result, calls = install()
    assert result.returncode == 0
    assert calls == [
        f"conda create --yes --prefix {machine.prefix}/tools --override-channels "
        "-c conda-forge -c bioconda star=2.7.10b"
    ]
    assert install()[1] == []


def test_more_tools_join_the_conda_environment(machine, install):
    add_conda(machine)
    install()
    first_call = install("--all")[1][0].split()
    assert first_call[:2] == ["conda", "install"]
    assert "subread" in first_call
    assert "star=2.7.10b" not in first_call


@pytest.mark.parametrize(("user", "sudo_calls"), [(0, 0), (1000, 2)])
def test_apt_follows_a_failed_conda_with_sudo_unless_root(machine, install, user, sudo_calls):
    machine.add("conda", "exit 1")
    machine.add("id", f"echo {user}")
    result, calls = install()
    assert result.returncode == 0
    assert calls.count("sudo") == sudo_calls
    assert calls[-1].endswith("install -y --no-install-recommends rna-star")


def test_a_tool_that_is_still_missing_fails_the_set_up(machine, install):
    result, calls = install("--all", "--slow")
    assert calls[-1].endswith(" ".join(tool.apt_package for tool in all_tools()))
    assert result.returncode == 1
    assert "error: salmon was not found" in result.stderr


def test_without_any_installer_the_remedy_is_given(machine, install):
    (machine.bin / "apt-get").unlink()
    result, _ = install()
    assert result.returncode == 1
    assert "conda install -c conda-forge -c bioconda star" in result.stderr
