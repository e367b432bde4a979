import re

import pytest

from monorail.cli.doctor import all_tools
from monorail.system.tools import Need
from tests.support.stand_ins import Machine


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.fixture
def doctor(machine, pytestconfig):
    return lambda: machine.python(pytestconfig.rootpath / "monorail/__main__.py", "doctor")


def assert_found(tools, report):
    assert tools
    for tool in tools:
        assert re.search(rf"^{tool.command} +\d+\.\d+", report, re.MULTILINE), report


def test_this_machine_has_every_tool_that_make_test_installs(cli):
    assert_found(
        [tool for tool in all_tools() if tool.need != Need.SLOW_TESTS], cli("doctor").stdout
    )


@pytest.mark.slow
def test_this_machine_has_the_services_that_make_test_all_installs(cli):
    assert_found(
        [tool for tool in all_tools() if tool.need == Need.SLOW_TESTS], cli("doctor").stdout
    )


def test_missing_extras_are_named_but_are_no_failure(machine, doctor):
    machine.add("STAR", "echo 2.7.11b")
    result = doctor()
    assert result.returncode == 0
    assert re.search(r"STAR +2\.7\.11b +required", result.stdout)
    assert re.search(r"featureCounts +missing", result.stdout)
    assert re.search(r"apt-get install salmon .*subread", result.stdout)


def test_hisat2_will_do_in_place_of_star(machine, doctor):
    machine.add("hisat2", "echo hisat2-align-s version 2.2.1")
    result = doctor()
    assert result.returncode == 0
    assert "--aligner hisat2" in result.stdout.splitlines()[-1]


@pytest.mark.parametrize(
    ("star", "problem"),
    [
        (None, "was not found"),
        ("echo STAR_2.5.3a", "has version 2.5.3a"),
        ("echo 'cannot load libstdc++.so.6.0.30' >&2; exit 127", "has version unknown"),
    ],
)
def test_no_usable_star_is_a_failure(machine, doctor, star, problem):
    if star:
        machine.add("STAR", star)
    result = doctor()
    assert result.returncode == 1
    assert problem in result.stderr
    assert "apt-get install rna-star" in result.stdout
