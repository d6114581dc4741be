"""The guard alone: nothing here opens a connection."""

import pytest

from flexadr.core.errors import InputError
from flexadr.vtn.push_addresses import AllowList

LISTED = AllowList(
    ["Site.example", "*.sites.example:8443", "192.0.2.0/24", "127.0.0.1", "[::1]:81"]
)


@pytest.mark.parametrize(
    "address",
    [
        "https://SITE.example/prefix",
        "https://a.b.sites.example:8443",
        "https://192.0.2.7:9000",
        "https://[::ffff:192.0.2.7]",
        "http://127.0.0.1:9",
        "http://[::1]:81",
    ],
)
def test_a_listed_address_is_taken_and_by_default_none_is(address):
    assert LISTED.checked(address).scheme == address.partition(":")[0]
    with pytest.raises(InputError, match="--push-allow"):
        AllowList().checked(address)


@pytest.mark.parametrize(
    ("address", "why"),
    [
        ("https://site.example.other.example", "may not push"),
        ("https://mysite.example", "may not push"),
        ("https://sites.example:8443", "may not push"),
        ("https://a.sites.example", "may not push"),
        ("https://198.51.100.1", "may not push"),
        ("http://2130706433", "may not push"),
        ("http://localhost", "may not push"),
        ("http://[::1]:82", "may not push"),
        ("http://site.example", "must be https"),
        ("https://site.example@other.example", "no login"),
        ("https://site.example/?a=b", "no login or query"),
        ("https://site.example/a\r\nb", "is a URL"),
        ("ftp://site.example", "is a URL"),
        ("https://site.example:99999", "is a URL"),
        ("https://site.example/" + "a" * 2000, "is a URL"),
        ("", "is a URL"),
    ],
)
def test_any_other_is_refused(address, why):
    with pytest.raises(InputError, match=why):
        LISTED.checked(address)


def test_a_name_under_a_wildcard_may_not_lead_to_an_unlisted_private_address():
    assert not LISTED.may_resolve("a.sites.example", 8443, "10.0.0.1")
    assert not LISTED.may_resolve("a.sites.example", 8443, "::ffff:10.0.0.1")
    assert LISTED.may_resolve("a.sites.example", 8443, "192.0.2.7")
    assert LISTED.may_resolve("site.example", 443, "10.0.0.1")


@pytest.mark.parametrize("entry", ["", "*", "https://a.example", "a.example:0", "192.0.2.1/24"])
def test_an_entry_that_is_no_host_is_refused(entry):
    with pytest.raises(InputError, match="is no host"):
        AllowList([entry])
