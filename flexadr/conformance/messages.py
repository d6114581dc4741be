"""Tells which protocol a message is in, and has it inspected."""

import codecs
import re
from pathlib import Path

from flexadr.conformance.openadr2.inspection import inspect_openadr2
from flexadr.conformance.verdict import Finding, Inspection
from flexadr.conformance.xml_node import Node
from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import schema
from flexadr.profiles.openadr2.errors import DecodeError, Fault


def inspect_file(path: Path) -> Inspection:
    """Raises InputError if the file cannot be read. Whatever it holds gets a verdict."""
    try:
        with path.open("rb") as file:
            return inspect_message(file.read(schema.MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def inspect_message(data: bytes) -> Inspection:
    """Judge one OpenADR 2.0a, 2.0b or UFTP message, knowing nothing of what came before it."""
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        return Inspection(None, None, False, (Finding(None, None, "it is empty"),))
    try:
        root = Node(schema.parse(data))
    except DecodeError as error:
        line = re.search(r"line (\d+), column \d+$", str(error))
        finding = Finding(None, int(line[1]) if line else None, str(error))
        return Inspection(None, None, False if error.fault is Fault.MALFORMED else None, (finding,))
    if root.namespace or root.name.startswith("oadr") or root.name == "iq":
        return inspect_openadr2(root, data)
    from flexadr.conformance.uftp.inspection import inspect_uftp

    return inspect_uftp(root, data)
