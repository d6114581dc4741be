"""The names that people give to VENs, groups, programmes and events."""

from flexadr.vtn.errors import FieldError

MAX_NAME_LENGTH = 128


def check_name(field: str, name: str) -> None:
    """Any printable text will do, so long as it survives a URL's path and an XML token."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise FieldError(field, f"must have 1 to {MAX_NAME_LENGTH} characters")
    if not name.isprintable() or name != name.strip() or name in (".", ".."):
        raise FieldError(
            field, "must be printable text, without spaces at its ends, and not just a dot or two"
        )
