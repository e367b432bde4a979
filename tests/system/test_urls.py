import pytest

from monorail.formats.locations import shown
from monorail.system.urls import is_url


@pytest.mark.parametrize(
    ("location", "public"),
    [
        ("https://me:p@ss@host/a@b.bw?token=1#part", "https://host/a@b.bw"),
        ("ftp://me:secret@host/a.bw", "ftp://host/a.bw"),
        ("http://me:secret@[broken/a.bw", "http://[broken/a.bw"),
        ("s3://bucket/a@b?.bw", "s3://bucket/a@b?.bw"),
        ("folder/a@b?.bw", "folder/a@b?.bw"),
    ],
)
def test_messages_show_no_secret(location, public):
    assert shown(location) == public


def test_an_address_starts_with_one_of_the_schemes():
    locations = "HTTPS://host", "s3://bucket", "http", "copy/http://host"
    assert [is_url(each) for each in locations] == [True, False, False, False]
    assert [is_url(each, ["s3"]) for each in locations] == [False, True, False, False]
