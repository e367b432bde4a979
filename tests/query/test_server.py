"""The protocol over real HTTP, as its clients speak it."""

import base64
import io
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import httpx
import pandas as pd
import pytest

from monorail.errors import MonorailError
from monorail.query.language import ENDPOINTS, PARAMETERS
from monorail.query.reply import Reply
from monorail.query.server import exchange, streaming
from monorail.query.server.guard import MAX_BODY_BYTES, MAX_URL_BYTES
from tests.support.browser import running_chromium, watched_page
from tests.support.compilations import random_compilation
from tests.support.query_server import serving

CHR2 = "/demo/snaptron?regions=chr2"


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return random_compilation(tmp_path_factory.mktemp("out"))


@pytest.fixture(scope="module")
def address(truth, tmp_path_factory):
    other = tmp_path_factory.mktemp("other")
    random_compilation(other, "second", seed=2, samples=3)
    with serving(truth.path.parents[1], other) as address:
        yield address


@pytest.fixture
def web(address):
    with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
        yield client


def table(text):
    return pd.read_csv(io.StringIO(text), sep="\t", quoting=3)


def ids_on(truth, contig, strand=None):
    rows = truth.features["junctions"].query("chromosome == @contig")
    return (rows[rows.strand == strand] if strand else rows).index.tolist()


def encoded(*queries):
    return base64.b64encode("|||".join(queries).encode()).decode()


def connect(address):
    return socket.create_connection(("127.0.0.1", httpx.URL(address).port), timeout=60)


def answer_with(monkeypatch, chunks):
    monkeypatch.setattr(exchange, "answer_batch", lambda c, _: Reply(["a"], "t", chunks(c)))


def test_snapcount_gets_what_it_expects(web, address, truth):
    web.headers["Accept"] = "application/json, text/xml, application/xml, */*"
    registry = web.get("/snaptron/registry").content
    assert json.loads(registry[7:]) == json.loads(registry)
    assert list(json.loads(registry)) == ["demo", "second"]
    types = json.loads(registry)["demo"]
    assert [types[name] for name in ("age", "tissue", "star.splices:_total")] == list("itf")
    samples = web.get(f"{address}//demo/samples?all=1")
    assert samples.headers["content-type"] == "text/plain"
    assert table(samples.text).rail_id.tolist() == truth.samples.index.tolist()
    assert len(table(web.get("/second/samples?all=1").text)) == 3


def test_qs_gets_rail_ids_first_and_a_date(web, truth):
    assert web.get("/demo/samples?all=1").text.startswith("DataSource:Type\trail_id\t")
    web.headers["User-Agent"] = "Python-urllib/2.7"
    assert table(web.get("/demo/samples?all=1").text).iloc[:, 0].tolist() == [*truth.samples.index]
    assert float(web.get("/demo/samples?check_for_update=1").text) == truth.path.stat().st_mtime


def test_curl_scripts(address, truth):
    def curl(*arguments):
        command = ["curl", "-sSf", "--noproxy", "*", *arguments]
        return subprocess.check_output(command, text=True, timeout=60)

    plus = curl(f"{address}{CHR2}&rfilter=strand:+&rfilter=samples_count>:1")
    assert table(plus).snaptron_id.tolist() == ids_on(truth, "chr2", "+")
    assert curl(f"{address}{CHR2}&fields=rc") == f"{len(ids_on(truth, 'chr2'))}\n"
    groups = encoded("regions=chr10&group=~~~>>>", "regions=chr2&group=B")
    assert "+" in groups
    for option in ("-d", "--data-urlencode", "-F"):
        rows = table(curl(option, f"groups={groups}", f"{address}/demo/snaptron"))
        found = rows.groupby("Group").snaptron_id.agg(list).to_dict()
        assert found == {"~~~>>>": ids_on(truth, "chr10"), "B": ids_on(truth, "chr2")}


def test_rows_by_id(web, truth):
    (row,) = table(web.get("/demo/snaptron/7").text).itertuples()
    assert (row.snaptron_id, row.start) == (7, truth.features["junctions"].start[7])
    line = web.get(f"/demo/samples/{truth.samples.index[2]}?header=0&fields=external_id").text
    assert line == "demo:S\trun2\n"


@pytest.mark.parametrize("word", ENDPOINTS)
def test_json_holds_the_table(web, word):
    query = "all=1" if word == "samples" else "regions=ALPHA"
    expected = table(web.get(f"/demo/{word}?{query}").text)
    rows = web.get(f"/demo/{word}?{query}&format=json").json()
    assert len(rows) == len(expected) > 0
    assert list(rows[0]) == list(expected)
    for name in {"start", "age", "coverage_sum", "coverage_avg"} & set(expected):
        assert [row[name] for row in rows] == [None if pd.isna(x) else x for x in expected[name]]
    accept = {"Accept": "application/json"}
    assert web.post(f"/demo/{word}", data={"groups": encoded(query)}, headers=accept).json() == rows


def test_a_batch_of_counts_is_a_table(web, truth):
    groups = encoded("regions=chr2&fields=rc", "regions=chrM&fields=rc")
    counts = table(web.post("/demo/snaptron", data={"groups": groups}).text)["count"]
    assert counts.tolist() == [len(ids_on(truth, "chr2")), 0]


def test_json_without_rows(web):
    assert web.get("/demo/snaptron?regions=chrM&format=json").json() == []


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/demo/snaptron?regions=ALPHE", 400, "Did you mean ALPHA"),
        ("/demo/snaptron?regions=<script>", 400, "no gene"),
        ("/demo/snaptron/1&regions=x", 400, "not an id"),
        ("/demo/snaptron?groups=!", 400, "base64"),
        ("/demo/snaptron?groups=AAAA&sids=1", 400, "stands alone"),
        (f"/demo/genes?regions={'x' * 501}", 413, "500 characters"),
        ("/nope/snaptron?regions=ALPHA", 404, "demo, second"),
        ("/demo/junctions", 404, "/docs"),
    ],
    ids=range(8),
)
def test_refusals_say_why(web, path, status, words):
    reply = web.get(path)
    assert (reply.status_code, words in reply.text) == (status, True), reply.text
    assert reply.headers["content-type"].startswith("text/plain")
    assert reply.headers["x-content-type-options"] == "nosniff"


def test_limits(web, address):
    assert (
        web.post("/demo/snaptron", content=iter([b"x" * MAX_BODY_BYTES, b"x"])).status_code == 413
    )
    assert web.post("/demo/snaptron", content=b"\xff").status_code == 400
    for line, header, status in [
        ("POST /demo/snaptron", f"Content-Length: {MAX_BODY_BYTES + 1}", b"413"),
        (f"GET {CHR2}&sids={'1,' * (MAX_URL_BYTES // 2)}", "Accept: */*", b"414"),
        (f"GET {CHR2}&sids={'1,' * 100_000}", "Accept: */*", b"200"),
    ]:
        with connect(address) as connection:
            connection.sendall(f"{line} HTTP/1.1\r\nHost: localhost\r\n{header}\r\n\r\n".encode())
            assert connection.recv(100).split()[1] == status


def test_other_sites_cannot_read_unless_allowed(web, truth):
    assert web.get(CHR2, headers={"Host": "rebound.example"}).status_code == 400
    assert web.put(CHR2).status_code == 405
    header, site = "access-control-allow-origin", "https://viewer.example"
    assert header not in web.get(CHR2, headers={"Origin": site}).headers
    with serving(truth.path.parents[1], origins=[site]) as address:
        assert web.get(address + CHR2, headers={"Origin": site}).headers[header] == site
        assert header not in web.get(address + CHR2, headers={"Origin": site + "s"}).headers


def test_fifty_clients_at_once(web, truth):
    def depths(_):
        return web.get("/demo/bases?regions=chr2:1-2000").raise_for_status().text

    with ThreadPoolExecutor(50) as pool:
        (text,) = set(pool.map(depths, range(50)))
    assert (table(text).iloc[:, 4:].to_numpy() == truth.coverage["chr2"].to_numpy()).all()


@pytest.mark.parametrize("chunk", [b"", b"row\n" * 9999, None], ids=["silent", "rows", "checking"])
def test_work_stops_when_the_client_leaves(address, monkeypatch, chunk):
    began, ended, deadline = threading.Event(), threading.Event(), time.monotonic() + 60

    def endless(compilation):
        try:
            while time.monotonic() < deadline:
                began.set()
                if chunk is None:
                    compilation.select("SELECT 1")
                else:
                    yield chunk
        finally:
            ended.set()

    answer_with(monkeypatch, endless)
    with connect(address) as connection:
        connection.sendall(f"GET {CHR2} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert began.wait(30)
    assert ended.wait(20)


def test_stalled_readers_of_bases_give_up_their_places(web, address, monkeypatch):
    monkeypatch.setattr(streaming, "HEAVY_PATIENCE_SECONDS", 0.5)
    answer_with(monkeypatch, lambda _: (b"row\n" * 9999 for _ in count()))
    connections = [connect(address) for _ in range(streaming.HEAVY_AT_ONCE + 1)]
    for connection in connections:
        connection.sendall(b"GET /demo/bases?regions=chr2 HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert all(connection.recv(12) == b"HTTP/1.1 200" for connection in connections)
    for connection in connections:
        connection.close()


def test_a_failure_never_looks_like_a_whole_reply(web, monkeypatch):
    def failing(rows):
        yield b"row\n" * rows
        raise MonorailError("/private/path is damaged")

    answer_with(monkeypatch, lambda _: failing(1))
    reply = web.get(CHR2)
    assert (reply.status_code, "private" in reply.text) == (500, False)
    answer_with(monkeypatch, lambda _: failing(1_000_000))
    with pytest.raises(httpx.RemoteProtocolError):
        web.get(CHR2)


def test_docs_describe_every_parameter_offline(web, address):
    paths = web.get("/openapi.json").json()["paths"]
    for word, kind in ENDPOINTS.items():
        described = paths[f"/{{name}}/{word}"]["get"]["parameters"]
        assert {each["name"] for each in described} == {"name", *PARAMETERS[kind]}
    with running_chromium() as browser, watched_page(browser) as page:
        page.goto(f"{address}/docs")
        page.get_by_text("Query junctions").click()
        page.get_by_text("Commas mean OR").wait_for()


def test_the_command_serves_and_stops(truth, web):
    command = [sys.executable, "-m", "monorail", "serve", truth.path.parents[1], "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            address = process.stdout.readline().decode().strip()
            assert address.startswith("http://127.0.0.1:")
            assert table(web.get(address + CHR2).text).snaptron_id.tolist() == ids_on(truth, "chr2")
        finally:
            process.terminate()
        assert b"Traceback" not in process.communicate(timeout=60)[1]


def test_the_command_says_what_to_do(cli, truth, address, tmp_path):
    def complaint(*arguments):
        result = cli("serve", *arguments, check=False, timeout=60)
        assert result.returncode == 2
        return result.stderr

    out = truth.path.parents[1]
    assert "monorail index" in complaint(tmp_path)
    assert "--port" in complaint(out, "--port", httpx.URL(address).port)
    shutil.copytree(out / "index", tmp_path / "index")
    assert "same name" in complaint(out, tmp_path)
