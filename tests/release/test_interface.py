"""Whatever a release offered is still offered, and nothing that it did without is required."""

import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml

pytestmark = pytest.mark.xdist_group("release-interface")


@pytest.fixture(scope="module")
def released(release):
    return release.read("interface.json")


@pytest.fixture(scope="module")
def today(release, tmp_path_factory, pytestconfig):
    return release.unpacked(tmp_path_factory.mktemp("home")).interface(pytestconfig.rootpath)


def is_kept(fact, old, new):
    """Say whether one fact about a parameter still admits all that it did. None is its absence."""
    match fact:
        case "required" | "repeatable":
            return new == old or bool(new) == (fact == "repeatable")
        case "choices" | "types":
            return new is None or (old is not None and set(old) <= set(new))
        case "minimum":
            return new is None or (old is not None and new <= old)
        case "maximum":
            return new is None or (old is not None and new >= old)
        case "variable":
            return old in (None, new)
        case "kind":
            return new == old or (new == "positional or keyword" and "variadic" not in old)
        case "position":
            return old in (None, new)
    return new == old


def breaks(old, new):
    """List the ways in which a use of the old parameters, given by name, may now fail."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name, facts in new.items():
        if name not in old:
            found += [f"{name} is new and required"] if facts["required"] else []
            continue
        for fact in sorted({*facts, *old[name]}):
            before, now = old[name].get(fact), facts.get(fact)
            gains_a_default = fact == "default" and old[name]["required"]
            if not gains_a_default and not is_kept(fact, before, now):
                found.append(f"{name}: {fact} was {before!r} and is {now!r}")
    return found


@pytest.mark.parametrize(
    ("change", "is_break"),
    [
        ({"required": True}, True),
        ({"takes_value": False}, True),
        ({"default": "b"}, True),
        ({"choices": ["a"]}, True),
        ({"minimum": 1}, True),
        ({"repeatable": None}, True),
        ({"variable": "OTHER"}, True),
        ({"choices": ["a", "b", "c"]}, False),
        ({"maximum": 10}, False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(change, is_break):
    facts = {"required": False, "takes_value": True, "default": "a", "choices": ["a", "b"]}
    facts |= {"maximum": 9, "repeatable": True, "variable": "NAME"}
    assert len(breaks({"--x": facts}, {"--x": facts | change, "--y": facts})) == is_break
    assert breaks({"--x": facts}, {"--y": {"required": True}}) == [
        "--x is gone",
        "--y is new and required",
    ]


def test_commands_and_their_flags(released, today):
    old, new = released["commands"], today["commands"]
    assert old.keys() - new.keys() == set()
    assert {name: found for name in old if (found := breaks(old[name], new[name]))} == {}


def test_python_names_and_signatures(released, today):
    old, new = released["python"], today["python"]
    assert old.keys() - new.keys() == set()
    for name, described in old.items():
        if "bases" in described:
            assert set(described["bases"]) <= set(new[name]["bases"]), name
        else:
            assert breaks(described, new[name]) == [], name


def test_routes(released, today):
    for server, routes in released["routes"].items():
        assert set(routes) - set(today["routes"][server]) == set(), server


def test_config_keys(released, today):
    assert breaks(released["config"], today["config"]) == []


def test_target_rules(released, today):
    assert set(released["target rules"]) - set(today["target rules"]) == set()


@pytest.mark.parametrize("only_required", [False, True])
def test_the_workflow_plans_its_targets_from_a_released_configuration(
    home, released, only_required
):
    config = {"sheets": "../input/samples.tsv", "reference": "../reference"}
    for key, facts in {} if only_required else released["config"].items():
        section, _, name = key.rpartition(".")
        if not facts["required"]:
            (config.setdefault(section, {}) if section else config)[name] = facts["default"]
    (home.path / "workflow/config/config.yaml").write_text(yaml.safe_dump(config))
    (home.path / "workflow/results").rename(home.path / "earlier-results")
    targets = [rule for rule in released["target rules"] if rule != "cohort_reference"]
    assert "Job stats:" in home.snakemake(f"--dry-run {' '.join(targets)}").stdout


def test_variables_are_still_documented(released, today):
    assert set(released["variables"]) - set(today["variables"]) == set()


@pytest.mark.parametrize(
    "name",
    [
        *("ATTEMPTS", "RETRY_PAUSE", "LONGEST_PAUSE", "STALL_SECONDS", "DOWNLOADS"),
        *("GDC_TOKEN_FILE", "DBGAP_KEY_FILE"),
    ],
)
def test_a_variable_with_a_wrong_value_is_named(home, name):
    refused = home.monorail(
        "run input/more.tsv --reference reference --out new",
        env=os.environ | {f"MONORAIL_{name}": "nonsense"},
        check=False,
    )
    assert (refused.returncode, f"MONORAIL_{name}" in refused.stderr) == (2, True), refused.stderr


@pytest.fixture
def service():
    """A server that has nothing, and notes the paths that it is asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_POST = do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()
        thread.join()


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("ENA_PORTAL", "resolve SRR000001"),
        ("NCBI_EUTILS", "resolve GSE1"),
        (
            "GDC_API",
            "sample r --study S --reads gdc://00000000-0000-0000-0000-000000000000"
            " --reference reference --out new",
        ),
    ],
)
def test_a_variable_sets_the_url_of_a_service(home, service, name, command):
    url, asked = service
    # If a variable were ignored, the proxy would keep the request on this machine.
    variables = {f"MONORAIL_{name}": f"{url}/chosen", "https_proxy": url}
    home.monorail(command, env=os.environ | variables, check=False)
    assert any(path.startswith("/chosen/") for path in asked), asked


def test_variables_give_the_dashboard_its_database_and_token(home):
    variables = {"MONORAIL_DB": "grid.db", "MONORAIL_DASHBOARD_TOKEN": "a-token-of-some-length"}
    with home.serving("grid dashboard", env=os.environ | variables) as client:
        assert client.get("/").status_code == 401
        client.auth = ("anyone", variables["MONORAIL_DASHBOARD_TOKEN"])
        assert "r1" in client.get("/tasks/1").raise_for_status().text
        for path in "/", "/metrics":
            assert client.get(path).status_code == 200
