"""What to tell somebody who uses a feature whose library is not installed."""

from flexadr.core.errors import InputError


def missing_extra(feature: str, extra: str) -> InputError:
    command = f"pip install '.[{extra}]'"
    return InputError(f"{feature} needs an extra; in your clone of flexadr, run: {command}")
