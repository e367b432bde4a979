"""What a release stored still opens, verifies and gives its numbers, and no run is done again."""

import pytest

from tests.release.home import ADDED_RUN, BUILD_REFERENCE, ENQUEUE, RUN, WORK, star_version

BOTH_PASSES = ("out", "out/second-pass")


@pytest.fixture(scope="module")
def numbers(release):
    return release.read("numbers.json")


@pytest.fixture(scope="module")
def has_the_same_star(numbers):
    return star_version() == numbers["STAR"]


def identities(home, *outs):
    """Return, for each run, what would change if it were made again."""
    found = {
        f"{out}: {run}": (
            (folder / "manifest.json").read_bytes(),
            {
                path.name: (path.stat().st_ino, path.stat().st_mtime_ns)
                for path in folder.glob("*.bw")
            },
        )
        for out in outs
        for run, folder in home.runs(out).items()
    }
    assert len(found) >= 3 * len(outs)
    return found


def assert_verified(home, *outs):
    for out in outs:
        assert home.monorail(f"verify {out} --sample-rows 1000").stdout == ""


def assert_exports(home, numbers, out):
    wanted = {key: rows for key, rows in numbers["export"].items() if key.split()[0] == out}
    assert wanted
    assert {arguments: home.exported(arguments) for arguments in wanted} == wanted


def assert_only_added(before, after, *outs):
    assert after.keys() - before.keys() == {f"{out}: {ADDED_RUN}" for out in outs}
    assert {run: after[run] for run in before} == before


def assert_summaries(found, released):
    """Check the files that the release made. Later releases may make more."""
    assert found
    for run, digests in found.items():
        assert {name: digests.get(name) for name in released[run]} == released[run], run


def test_every_output_folder_verifies(home):
    assert_verified(home, *BOTH_PASSES, "grid-out", "workflow/results")


def test_damage_to_the_sums_of_an_added_annotation_is_found(home):
    path = home.path / "out/state/added/NEW/sums/ONE/r1.npz"
    content = bytearray(path.read_bytes())
    content[10] ^= 1
    path.write_bytes(content)
    result = home.monorail("verify out", check=False)
    assert result.returncode == 1
    assert [line.partition(": ")[0].split("/")[-1] for line in result.stdout.splitlines()] == [
        path.name
    ]


def test_exports(home, numbers):
    assert {key: home.exported(key) for key in numbers["export"]} == numbers["export"]


def test_python_functions(home, numbers):
    assert home.loaded() == numbers["python"]


def test_the_query_index(home, numbers):
    assert {key: home.queried(key) for key in numbers["query"]} == numbers["query"]
    assert home.replies() == numbers["serve"]
    assert home.monorail("query out --region chr1").stderr == ""
    home.monorail("index out --name lab")
    assert {key: home.queried(key) for key in numbers["query"]} == numbers["query"]


def test_repeating_the_commands_redoes_nothing(home, numbers):
    def indexes():
        files = [home.path / f"{at}reference/star/SA" for at in ("", "out/second-pass/")]
        return [(file.stat().st_ino, file.stat().st_mtime_ns) for file in files]

    before = identities(home, *BOTH_PASSES), indexes()
    for command in (
        BUILD_REFERENCE,
        f"{RUN} --out out",
        f"{RUN} --out out --cohort",
        "requantify out --annotation NEW=input/new.gtf",
        "aggregate out",
    ):
        home.monorail(command)
        assert (identities(home, *BOTH_PASSES), indexes()) == before, command
    assert_verified(home, *BOTH_PASSES)
    assert_exports(home, numbers, "out")


def test_one_more_run_is_the_only_one_aligned(home, numbers, has_the_same_star):
    junctions = home.path / "out/second-pass/junctions.tsv"
    before, frozen = identities(home, *BOTH_PASSES), junctions.read_bytes()
    home.monorail(f"{RUN} input/more.tsv --out out --cohort")
    assert_only_added(before, identities(home, *BOTH_PASSES), *BOTH_PASSES)
    assert junctions.read_bytes() == frozen
    assert_verified(home, *BOTH_PASSES)
    if has_the_same_star:
        released = numbers["with one more run"]
        assert_summaries(home.summaries("out"), released["first pass"])
        assert_summaries(home.summaries("out/second-pass"), released["second pass"])
        assert home.exported("out --annotation NEW") == released["added annotation"]


def test_aligning_afresh_gives_the_same_bytes(home, numbers, has_the_same_star):
    if not has_the_same_star:
        pytest.skip(f"the release was recorded with STAR {numbers['STAR']}")
    (home.path / "reference").rename(home.path / "released-reference")
    home.monorail(BUILD_REFERENCE)
    home.monorail(f"{RUN} --out new --cohort")
    for out, name in ("new", "first pass"), ("new/second-pass", "second pass"):
        assert home.runs(out).keys() == home.runs("out").keys()
        assert_summaries(home.summaries(out), numbers["with one more run"][name])
    new, old = (home.path / out / "second-pass/junctions.tsv" for out in ("new", "out"))
    assert new.read_text() == old.read_text()


def test_snakemake_redoes_no_run_in_the_working_folder(home, numbers):
    before = identities(home, "workflow/results")
    home.snakemake()
    assert identities(home, "workflow/results") == before
    assert_verified(home, "workflow/results")
    assert_exports(home, numbers, "workflow/results")


def test_snakemake_aligns_only_a_run_that_is_added_to_the_sheet(home):
    before = identities(home, "workflow/results")
    with (home.path / "input/samples.tsv").open("a") as sheet:
        sheet.write((home.path / "input/more.tsv").read_text().partition("\n")[2])
    home.snakemake()
    assert_only_added(before, identities(home, "workflow/results"), "workflow/results")
    assert_verified(home, "workflow/results")


def test_snakemake_adds_a_second_pass_in_two_steps(home, numbers, has_the_same_star):
    first, second = "workflow/results", "workflow/results/second-pass"
    before = identities(home, first)
    home.snakemake("--config cohort_step=index")
    assert (home.path / second / "junctions.tsv").is_file()
    assert home.runs(second) == {}
    home.snakemake("--config cohort_step=align")
    assert identities(home, first) == before
    assert home.runs(second).keys() == home.runs(first).keys()
    assert_verified(home, first, second)
    if has_the_same_star:
        released = numbers["export"]["out/second-pass --level junction"]
        assert home.exported(f"{second} --level junction") == released


def test_snakemake_redoes_neither_pass_of_monorail_run(home):
    before = identities(home, *BOTH_PASSES)
    for step in "index", "align":
        home.snakemake(f"--config out={home.path / 'out'} cohort_step={step}")
        assert identities(home, *BOTH_PASSES) == before, step
    assert_verified(home, *BOTH_PASSES)


def test_the_grid_finishes_what_is_queued_and_nothing_else(home, numbers, has_the_same_star):
    def status():
        found = home.grid_status()
        return {key: found[key] for key in numbers["grid status"]}

    before = identities(home, "grid-out")
    home.monorail("grid init --db grid.db")  # This is how a database is upgraded.
    assert status() == numbers["grid status"]
    home.monorail(f"{ENQUEUE} input/samples.tsv input/more.tsv")
    assert status() == numbers["grid status"]
    home.monorail(WORK)
    home.monorail("grid collect --db grid.db")
    assert [status()[state] for state in ("queued", "done", "failed")] == [0, 4, 0]
    assert_only_added(before, identities(home, "grid-out"), "grid-out")
    assert_verified(home, "grid-out")
    if has_the_same_star:
        released = numbers["with one more run"]["first pass"][ADDED_RUN]
        released = {name: digest for name, digest in released.items() if "variants" not in name}
        assert_summaries({ADDED_RUN: home.summaries("grid-out")[ADDED_RUN]}, {ADDED_RUN: released})
