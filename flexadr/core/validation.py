"""Pydantic's findings, worded for the person who wrote the file or request."""

from pydantic import ValidationError

_MAX_SHOWN = 5
_WORDING = {"missing": "is missing", "extra_forbidden": "is not a known key; check its spelling"}


def describe_invalid(error: ValidationError) -> str:
    """One line that names each wrong field, without echoing values, which may be secret."""
    findings = []
    for found in error.errors()[:_MAX_SHOWN]:
        field = ".".join(str(part) for part in found["loc"])
        message = _WORDING.get(found["type"], found["msg"].removeprefix("Value error, "))
        findings.append(f"{field}: {message}" if field else message)
    hidden = error.error_count() - len(findings)
    return "; ".join(findings) + (f"; and {hidden} more" if hidden else "")
