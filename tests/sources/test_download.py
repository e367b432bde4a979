"""Downloads from servers on loopback, which misbehave as the archives have."""

import email.utils
import hashlib
import logging
import os
import random
import subprocess
import sys
import threading
import time
from dataclasses import replace

import pytest

from monorail.errors import InputError
from monorail.sources.download import download
from monorail.sources.run_source import LaneSource, RunSource, SourceFile, without_secrets
from monorail.sources.settings import Settings
from monorail.system import retry
from monorail.system.retry import Unavailable
from tests.support.archive import serving_archive
from tests.support.services import running_moto

CONTENT = random.Random(1).randbytes(300_000)
MD5 = hashlib.md5(CONTENT).hexdigest()
UUID = "0123abcd-0000-4000-8000-0123456789ab"


@pytest.fixture
def archive():
    with serving_archive() as archive:
        archive.files["/f"] = CONTENT
        archive.file = SourceFile(f"http://{archive.host}/f", MD5, len(CONTENT))
        yield archive


@pytest.fixture
def target(tmp_path):
    return tmp_path / "to" / "file"


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(retry, "time", type("Clock", (), {"sleep": taken.append}))
    return taken


def settings(**changes):
    return replace(Settings.from_environment(), **changes)


def ranges(archive):
    return [headers["Range"] for _, headers in archive.headers]


@pytest.mark.parametrize(
    "faults",
    [[], [503, 429], ["corrupt"], [b""], [CONTENT[:9]], [CONTENT * 2], ["drop", "whole"]],
    ids=["none", "busy", "corrupt", "empty", "short", "long", "ignores ranges"],
)
def test_transient_errors_leave_no_trace(archive, target, faults):
    archive.faults["/f"] = list(faults)
    assert download(archive.file, target).read_bytes() == CONTENT
    assert not archive.faults["/f"]
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize("fault", ["drop", "stall"])
def test_a_broken_download_goes_on_where_it_stopped(archive, target, fault):
    archive.faults["/f"] = [fault]
    download(SourceFile(archive.file.location), target, settings(stall_seconds=0.5))
    assert target.read_bytes() == CONTENT
    assert ranges(archive) == [None, "bytes=150000-"]


def test_a_later_command_resumes(archive, target):
    archive.faults["/f"] = ["drop", 503, 503, 503]
    with pytest.raises(Unavailable, match="HTTP 503"):
        download(archive.file, target)
    assert not target.exists()
    assert download(archive.file, target).read_bytes() == CONTENT
    assert ranges(archive)[-1] == "bytes=150000-"


@pytest.mark.parametrize("newer", [CONTENT[::-1] + b"more", b"shorter"], ids=["longer", "shorter"])
def test_two_versions_of_a_file_are_never_joined(archive, target, newer):
    archive.faults["/f"] = ["drop", newer, newer]
    assert download(SourceFile(archive.file.location), target).read_bytes() == newer


def test_permanent_errors_are_told_from_transient_ones(archive, target):
    with pytest.raises(Unavailable, match=f"its MD5 is {MD5}, not 0"):
        download(archive.file._replace(md5="0" * 32), target)
    assert len(archive.requests) == 2
    archive.files["/f"] = b""
    with pytest.raises(Unavailable, match="it is empty"):
        download(SourceFile(archive.file.location), target)
    archive.requests.clear()
    with pytest.raises(InputError, match="HTTP 404"):
        download(SourceFile(f"http://{archive.host}/absent"), target)
    assert len(archive.requests) == 1
    assert not target.exists()


def test_pauses_grow_and_are_as_long_as_the_server_asks(archive, target, pauses):
    date = email.utils.formatdate(time.time() + 500, usegmt=True)
    asked = [(429, {"Retry-After": value}) for value in ("70", date, "soon")]
    archive.faults["/f"] = [503, 503, 503, *asked]
    download(archive.file, target, settings(attempts=9, retry_pause=1.0))
    limits = [(1, 1.5), (2, 3), (4, 6), (70, 70), (450, 500), (32, 48)]
    assert all(low <= pause <= high for pause, (low, high) in zip(pauses, limits, strict=True))

    archive.faults["/f"] = [(429, {"Retry-After": "86400"})]
    with pytest.raises(Unavailable, match="wait 86,400 s"):
        download(archive.file, target.with_name("other"))


def test_signatures_and_passwords_are_sent_but_never_shown(archive, target, caplog):
    caplog.set_level(logging.DEBUG)
    logging.getLogger("monorail").addHandler(caplog.handler)
    archive.faults["/f"] = [503, 403]
    file = SourceFile(f"http://me:SECRET@{archive.host}/f?X-Amz-Signature=SECRET")
    with pytest.raises(InputError, match="HTTP 403") as refusal:
        download(file, target)
    logging.getLogger("monorail").removeHandler(caplog.handler)
    assert archive.requests[0] == ("/f", {"X-Amz-Signature": "SECRET"})
    assert archive.headers[0][1]["Authorization"] == "Basic bWU6U0VDUkVU"
    assert "HTTP 503" in caplog.text
    assert "SECRET" not in f"{caplog.text} {refusal.value} {file!r}"


def test_stored_addresses_tell_files_apart_but_not_signatures():
    first, resigned, second = (
        without_secrets(f"https://host/get?id={name}&Expires={n}&Signature={n}")
        for n, name in enumerate("aab")
    )
    assert first == resigned == without_secrets(first) != second
    assert without_secrets("/reads/what?.fq") == "/reads/what?.fq"


def test_a_source_survives_json():
    source = RunSource((LaneSource(SourceFile("/é 1", MD5, 3)), LaneSource(accession="SRR1")))
    assert RunSource.from_json(source.to_json()) == source
    for wrong in ("", "[]", '{"format_version": 1, "lanes": [{"frist": ["/a"]}]}'):
        with pytest.raises(InputError, match="not of the form"):
            RunSource.from_json(wrong)


@pytest.mark.parametrize("value", ["0", "many", "1.5"])
def test_a_wrong_setting_is_named(monkeypatch, value):
    monkeypatch.setenv("MONORAIL_DOWNLOADS", value)
    with pytest.raises(InputError, match="MONORAIL_DOWNLOADS"):
        Settings.from_environment()


@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "soon"])
def test_a_wrong_setting_is_one_line_without_secrets(monkeypatch, value):
    monkeypatch.setenv("MONORAIL_NCBI_API_KEY", "SECRET")
    monkeypatch.setenv("MONORAIL_GDC_TOKEN_FILE", "SECRET")
    assert "SECRET" not in repr(Settings.from_environment())
    monkeypatch.setenv("MONORAIL_STALL_SECONDS", value)
    with pytest.raises(InputError) as refusal:
        Settings.from_environment()
    remedy = "Set it to a number above 0, or unset it."
    assert str(refusal.value) == f"MONORAIL_STALL_SECONDS is {value!r}. {remedy}"
    assert refusal.value.__context__ is None


def test_settings_are_trimmed_and_blank_ones_are_unset(monkeypatch):
    given = {"GENCODE": " http://mirror/g/ ", "ATTEMPTS": " ", "DOWNLOADS": " 7"}
    for name, text in (given | {"DBGAP_KEY_FILE": "/latin-\udce9"}).items():
        monkeypatch.setenv(f"MONORAIL_{name}", text)
    found = Settings.from_environment()
    assert (found.gencode, found.attempts, found.downloads) == ("http://mirror/g", 6, 7)
    assert found.dbgap_key_file == "/latin-\udce9"


def test_default_settings_need_no_slow_import():
    program = (
        "import sys; from monorail.sources.settings import Settings\n"
        "assert Settings.from_environment() == Settings()\n"
        "assert 'pydantic_settings' not in sys.modules"
    )
    plain = {name: text for name, text in os.environ.items() if not name.startswith("MONORAIL_")}
    subprocess.run([sys.executable, "-c", program], env=plain, check=True)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_gdc_token_goes_to_gdc_alone(archive, target, tmp_path, encoding):
    (tmp_path / "token").write_text("SECRET\r\n", encoding=encoding)
    with serving_archive() as gdc:
        gdc.files = {f"/data/{UUID}": b"", "/moved": b""}
        gdc.faults[f"/data/{UUID}"] = [(302, {"Location": "/moved"})]
        gdc.faults["/moved"] = [(302, {"Location": archive.file.location})]
        chosen = settings(gdc_api=f"http://{gdc.host}", gdc_token_file=str(tmp_path / "token"))
        assert download(SourceFile(f"gdc://{UUID}"), target, chosen).read_bytes() == CONTENT
    assert [headers["X-Auth-Token"] for _, headers in gdc.headers] == ["SECRET"] * 2
    assert [headers["X-Auth-Token"] for _, headers in archive.headers] == [None]


def test_gdc_is_held_to_its_own_checksum_and_asks_for_a_token(archive, target):
    archive.files[f"/data/{UUID}"] = CONTENT[::-1]
    archive.faults[f"/data/{UUID}"] = [403, (200, {"Content-MD5": MD5}), CONTENT]
    file, chosen = SourceFile(f"gdc://{UUID}"), settings(gdc_api=f"http://{archive.host}")
    with pytest.raises(InputError, match="--gdc-token"):
        download(file, target, chosen)
    assert download(file, target, chosen).read_bytes() == CONTENT


def test_a_resumed_gdc_download_is_checked_too(archive, target):
    archive.files[f"/data/{UUID}"] = CONTENT[::-1]
    archive.faults[f"/data/{UUID}"] = ["drop", (200, {"Content-MD5": MD5})]
    with pytest.raises(Unavailable, match=f"not {MD5}"):
        download(SourceFile(f"gdc://{UUID}"), target, settings(gdc_api=f"http://{archive.host}"))


def test_ftp_logs_in_and_resumes(tmp_path, target):
    from pyftpdlib import authorizers, handlers, ioloop, servers

    (tmp_path / "a file").write_bytes(CONTENT)
    starts = []

    class Handler(handlers.FTPHandler):
        authorizer = authorizers.DummyAuthorizer()
        authorizer.add_user("me", "SE@CRET", str(tmp_path))

        def ftp_RETR(self, file):
            starts.append(self._restart_position)
            if len(starts) == 1:
                return self.push_dtp_data(CONTENT[:1000], cmd="RETR")
            return super().ftp_RETR(file)

    server, ended = servers.FTPServer(("127.0.0.1", 0), Handler, ioloop.IOLoop()), threading.Event()

    def serve():
        while not ended.is_set():
            server.serve_forever(0.01, blocking=False, handle_exit=False)
        server.close_all()

    address = f"ftp://me:SE%40CRET@127.0.0.1:{server.address[1]}"
    threading.Thread(target=serve).start()
    try:
        assert download(SourceFile(f"{address}/a%20file"), target).read_bytes() == CONTENT
        with pytest.raises(InputError, match="FTP 550") as refusal:
            download(SourceFile(f"{address}/absent"), tmp_path / "other")
    finally:
        ended.set()
    assert starts[:2] == [0, 1000]
    assert "CRET" not in str(refusal.value)


@pytest.fixture
def s3(monkeypatch):
    import boto3

    with running_moto() as address:
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        yield boto3.Session().client("s3")


def test_s3_resumes_and_needs_no_keys_for_a_public_file(s3, target, monkeypatch):
    from botocore.exceptions import ReadTimeoutError
    from botocore.response import StreamingBody

    s3.create_bucket(Bucket="reads")
    s3.put_object(Bucket="reads", Key="a/b #1.fq", Body=CONTENT, ACL="public-read")
    file, whole, sizes = SourceFile("s3://reads/a/b #1.fq", MD5), StreamingBody.iter_chunks, []

    def breaking_once(body, size):
        content = b"".join(whole(body, size))
        sizes.append(len(content))
        yield content[:1000]
        if len(sizes) == 1:
            raise ReadTimeoutError(endpoint_url="")
        yield content[1000:]

    monkeypatch.setattr(StreamingBody, "iter_chunks", breaking_once)
    assert download(file, target).read_bytes() == CONTENT
    assert sizes == [300_000, 299_000]
    with pytest.raises(InputError, match="NoSuchKey"):
        download(SourceFile("s3://reads/absent"), target.with_name("absent"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert download(file, target.with_name("public")).read_bytes() == CONTENT


def test_s3_without_boto3_gives_the_install_line(target, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    with pytest.raises(InputError, match=r"pip install 'monorail\[s3\]'"):
        download(SourceFile("s3://reads/a"), target)
