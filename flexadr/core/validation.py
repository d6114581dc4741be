"""Pydantic's findings, worded for the person who wrote the file or request."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_MAX_SHOWN, _MAX_LOOKED_AT = 5, 20_000
_MAX_FIELD = 200
_WORDING = {"missing": "is missing", "extra_forbidden": "is not a known key; check its spelling"}


def first_findings(error: ValidationError) -> list[ErrorDetails]:
    """Pydantic gives all or none, and one body may have half a million."""
    if error.error_count() > _MAX_LOOKED_AT:
        text = f"it has {error.error_count():,} faults; send a small part to have them named"
        return [ErrorDetails(type="too_many", loc=(), msg=text, input=None)]
    return error.errors(include_url=False, include_context=False)[:_MAX_SHOWN]


def field_of(finding: ErrorDetails) -> str:
    return ".".join(str(part) for part in finding["loc"])[:_MAX_FIELD]


def describe_invalid(error: ValidationError) -> str:
    """One line that names each wrong field, without echoing values, which may be secret."""
    findings = []
    for found in first_findings(error):
        field = field_of(found)
        message = _WORDING.get(found["type"], found["msg"].removeprefix("Value error, "))
        findings.append(f"{field}: {message}" if field else message)
    hidden = error.error_count() - len(findings) if len(findings) == _MAX_SHOWN else 0
    return "; ".join(findings) + (f"; and {hidden} more" if hidden else "")
