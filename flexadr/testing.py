"""The conformance tester, for a test suite of your own. Names with a 3 are for OpenADR 3."""

from collections.abc import Callable

from flexadr.conformance.case import Options
from flexadr.conformance.certificates import Certificates
from flexadr.conformance.messages import inspect_message
from flexadr.conformance.openadr2.ven import run as _ven
from flexadr.conformance.openadr2.ven.played_vtn import VenSettings
from flexadr.conformance.openadr2.ven.run import check_ven
from flexadr.conformance.openadr2.vtn import run as _vtn
from flexadr.conformance.openadr2.vtn.played_ven import VtnSettings
from flexadr.conformance.openadr2.vtn.run import check_vtn
from flexadr.conformance.openadr3.ven import run as _ven3
from flexadr.conformance.openadr3.ven.played_vtn import VenSettings as Ven3Settings
from flexadr.conformance.openadr3.ven.run import check_ven as check_ven3
from flexadr.conformance.openadr3.vtn import run as _vtn3
from flexadr.conformance.openadr3.vtn.run import check_vtn as check_vtn3
from flexadr.conformance.openadr3.vtn.settings import Credentials
from flexadr.conformance.openadr3.vtn.settings import VtnSettings as Vtn3Settings
from flexadr.conformance.other_side import Wish
from flexadr.conformance.verdict import Inspection, Report, Result, Verdict
from flexadr.core.errors import InputError
from flexadr.profiles.openadr3.objects import Version

__all__ = [
    "Certificates",
    "Credentials",
    "Inspection",
    "Options",
    "Report",
    "Result",
    "Ven3Settings",
    "VenSettings",
    "Verdict",
    "Version",
    "Vtn3Settings",
    "VtnSettings",
    "Wish",
    "case_ids",
    "check_ven",
    "check_ven3",
    "check_vtn",
    "check_vtn3",
    "inspect_message",
]

_CASE_IDS: dict[object, list[str]] = {
    check_ven: _ven.SUITE.ids,
    check_ven3: _ven3.SUITE.ids,
    check_vtn: _vtn.SUITE.ids,
    check_vtn3: _vtn3.SUITE.ids,
}


def case_ids(check: Callable[..., object]) -> list[str]:
    """The cases that a function such as `check_vtn` runs, in their order."""
    if check not in _CASE_IDS:
        raise InputError("case_ids takes check_vtn, check_ven, check_vtn3 or check_ven3")
    return list(_CASE_IDS[check])
