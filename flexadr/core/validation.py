"""Pydantic's findings, worded for the person who wrote the file or request."""

import json
from typing import Any

from pydantic import ValidationError

_MAX_SHOWN = 5
_MAX_FIELD = 200
_WORDING = {"missing": "is missing", "extra_forbidden": "is not a known key; check its spelling"}


def first_findings(error: ValidationError) -> list[dict[str, Any]]:
    """Each has a `type`, `loc` and `msg`. One body may have a million, too many for `errors`."""
    text = error.json(include_url=False, include_context=False, include_input=False)
    findings, end = [], 0
    for _ in range(min(_MAX_SHOWN, error.error_count())):
        found, end = json.JSONDecoder().raw_decode(text, end + 1)  # past the bracket or comma
        findings.append(found)
    return findings


def field_of(finding: dict[str, Any]) -> str:
    return ".".join(str(part) for part in finding["loc"])[:_MAX_FIELD]


def describe_invalid(error: ValidationError) -> str:
    """One line that names each wrong field, without echoing values, which may be secret."""
    findings = []
    for found in first_findings(error):
        field = field_of(found)
        message = _WORDING.get(found["type"], found["msg"].removeprefix("Value error, "))
        findings.append(f"{field}: {message}" if field else message)
    hidden = error.error_count() - len(findings)
    return "; ".join(findings) + (f"; and {hidden} more" if hidden else "")
