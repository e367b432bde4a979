import gzip
import io
import subprocess
import sys
from pathlib import Path

import pytest

from monorail.errors import InputError
from monorail.formats import tables
from monorail.sources.sheet import read_sheets, write_sheet
from monorail.store.run_reads import RunReads

CLEAN = "run,study,fastq_1,fastq_2,dose µM\n001,NA,a1.fq,a2.fq,1e5\n1,NA,b.fq,,é\n"


@pytest.fixture
def sheet(tmp_path):
    def write(content, name="sheet.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def understood(*paths):
    return [
        (run.study, run.name, run.source.local_reads(), run.metadata) for run in read_sheets(paths)
    ]


def refusal(*paths, **options):
    with pytest.raises(InputError) as caught:
        read_sheets(paths, **options)
    return str(caught.value)


SAVED_AS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "title and empty rows": 'Runs; "May\n,,,,\n' + CLEAN.replace("\n", "\n,,,,\n\n"),
    "stray spaces": CLEAN.replace(",", "\xa0 , "),
    "header spelling": CLEAN.replace("run,study,fastq_1,fastq_2", "#RUN,Study ID,FASTQ 1,Fastq-2"),
    "index column": "".join(f"{i or ''},{row}\n" for i, row in enumerate(CLEAN.splitlines())),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "written by R": CLEAN.replace("b.fq,,", '"b.fq",NA,'),
    "comments": CLEAN + "#2,NA,c.fq,,\n",
    "repeated header": CLEAN + CLEAN.splitlines()[0],
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_runs(sheet, tmp_path, form):
    assert understood(sheet(SAVED_AS[form])) == [
        ("NA", "001", RunReads(((tmp_path / "a1.fq", tmp_path / "a2.fq"),)), {"dose µM": "1e5"}),
        ("NA", "1", RunReads(singles=(tmp_path / "b.fq",)), {"dose µM": "é"}),
    ]


def test_rows_of_one_run_are_lanes(sheet):
    rows = "sample,fastq_1,fastq_2,fastq_3,lane,sex\na,/1,/2,/3,L1,f\nb,/4\na,/5,/6,,L2,f\n"
    pairs = ((Path("/1"), Path("/2")), (Path("/5"), Path("/6")))
    assert understood(sheet(rows)) == [
        ("default", "a", RunReads(pairs, (Path("/3"),)), {"lane": "L1, L2", "sex": "f"}),
        ("default", "b", RunReads(singles=(Path("/4"),)), {"lane": "", "sex": ""}),
    ]


def test_one_name_in_two_studies_is_two_runs(sheet):
    runs = read_sheets([sheet("study,run,sample,fastq_1\ns,a,x,/1\nt,a,y,/2\n")])
    assert [(run.label, run.metadata) for run in runs] == [
        ("s/a", {"sample": "x"}),
        ("t/a", {"sample": "y"}),
    ]


def test_all_problems_come_at_once_with_their_lines(sheet):
    rows = {
        "a,s,1,2": None,
        "../up,s,3,4": "'../up' cannot be the name of a run",
        "b,$(id),5,6": "'$(id)' cannot be the name of a study",
        "A,s,7,8": "the runs A and a differ only in letter case",
        "c,S,9,10": "the studies S and s differ only in letter case",
        "a,s,1,11": "run a has the file",
        "d,s,,12": "fastq_1 is empty",
        "e,s,13,13": "one file is given twice",
        ",s,14,15": "the run has no name",
        "f,s,16,17,18": "has more cells than the header's 4",
    }
    path = sheet("Title\nrun,study,fastq_1,fastq_2\n" + "\n".join(rows))
    message = refusal(path)
    assert message.startswith("9 problems")
    for line, problem in enumerate(rows.values(), 3):
        assert problem is None or f"{path}, line {line}: {problem}" in message


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "has no header line"),
        ("run,fastq_1\n", "lists no runs"),
        (b"PK\x03\x04...", "is not an xlsx workbook"),
        ("run,fastq_1,FASTQ 1\na,1,2", "the column 'FASTQ 1' is there twice"),
        ('run,fastq_1,note\na,1,"open\nb,2,x\n', "line 2: a cell runs to the end"),
        ('run,fastq_1,note\na,1,"\nb,2,"\n', "line 2: a quoted cell swallows the next row"),
        ('run,fastq_1,note\na,1,"x\ny"\nb,,\n', "line 4: fastq_1 is empty"),
        ("run,fastq_1\na," + "x" * 200_000, "line 2: a cell is longer than the limit"),
        ("run,fastq_1" + ",x" * 2_000, "the limit is 2,000"),
    ],
    ids=range(9),
)
def test_refusals_name_their_cause(sheet, content, problem):
    assert problem in refusal(sheet(content))


def test_rows_past_the_limit_are_refused(sheet, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 2)
    assert len(read_sheets([sheet(CLEAN)])) == 2
    assert "more rows than the limit of 2" in refusal(sheet(CLEAN + "2,NA,c.fq\n"))


def test_a_long_list_of_problems_is_cut_short(sheet):
    message = refusal(sheet("run,fastq_1\n" + "a b,1\n" * 150))
    assert message.count("cannot be the name") == 100
    assert message.endswith("and 50 more.")


def test_a_misspelt_mate_column_is_pointed_out(sheet, caplog):
    read_sheets([sheet("run,fastq_1,fastg_2\na,a1.fq.gz,a2.fq.gz")])
    assert "'fastg_2' is taken as metadata" in caplog.text


def test_written_sheets_read_back(sheet):
    first = sheet('run,fastq_1,fastq_3,note\na,it\'s {x}.fq,u.fq,"""5\tprime\nend"\n')
    stream = io.StringIO()
    write_sheet(read_sheets([first]), stream)
    assert understood(sheet(stream.getvalue(), "again.tsv")) == understood(first)


def test_check_prints_the_sheet_or_its_missing_files(sheet, tmp_path):
    command = [sys.executable, "-m", "monorail", "check", sheet(SAVED_AS["UTF-16"])]
    for name in ("a1.fq", "a2.fq"):
        (tmp_path / name).touch()
    refused = subprocess.run(command, capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert f"line 3: there is no file {tmp_path}/b.fq" in refused.stderr

    (tmp_path / "b.fq").touch()
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    assert subprocess.check_output(command, env=ascii_only).decode().splitlines() == [
        "run\tstudy\tfastq_1\tfastq_2\tdose µM",
        f"001\tNA\t{tmp_path}/a1.fq\t{tmp_path}/a2.fq\t1e5",
        f"1\tNA\t{tmp_path}/b.fq\t\té",
    ]


def test_strandedness_is_read_in_its_usual_spellings(sheet):
    spellings = {
        "auto": ["", "NA", "Auto"],
        "unstranded": ["UNSTRANDED", "no", "0", "fr-unstranded"],
        "forward": ["Forward", "FR", "1", "fr-secondstrand", "ISF"],
        "reverse": ["reverse", "rf", "2", "2.0", "fr-firststrand", "ISR"],
    }
    cells = [(cell, meaning) for meaning, words in spellings.items() for cell in words]
    rows = "".join(f"r{n},{n}.fq,{cell}\n" for n, (cell, _) in enumerate(cells))
    runs = read_sheets([sheet("run,fastq_1,Strandedness\n" + rows)])
    write_sheet(runs, written := io.StringIO())
    for found in (runs, read_sheets([sheet(written.getvalue(), "again.tsv")])):
        assert [run.strandedness for run in found] == [meaning for _, meaning in cells]


@pytest.mark.parametrize("cell", ["yes", "stranded", "F", "3", "-1", "0.5"])
def test_an_ambiguous_strandedness_is_refused(sheet, cell):
    message = refusal(sheet(f"run,fastq_1,strandedness\na,a.fq,{cell}\n"))
    assert f"line 2: the strandedness {cell!r} is unknown or ambiguous" in message


def test_lanes_must_agree_on_strandedness(sheet):
    lanes = "run,fastq_1,strandedness\na,1.fq,\na,2.fq,RF\na,3.fq,reverse\n"
    assert read_sheets([sheet(lanes)])[0].strandedness == "reverse"
    assert "line 5: run a is forward here, but reverse" in refusal(sheet(lanes + "a,4.fq,FR\n"))
