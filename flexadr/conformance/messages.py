"""Tells which protocol a message is in, and has it inspected."""

import codecs
import re
from pathlib import Path

from flexadr.conformance.openadr2.inspection import inspect_openadr2
from flexadr.conformance.openadr3.inspection import inspect_openadr3, is_json
from flexadr.conformance.verdict import Finding, Inspection
from flexadr.conformance.xml_node import Node
from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import schema
from flexadr.profiles.openadr2.errors import DecodeError, Fault
from flexadr.profiles.openadr3.objects import Version


def inspect_file(path: Path, version: Version | None = None) -> Inspection:
    """Raises InputError if the file cannot be read. Whatever it holds gets a verdict."""
    try:
        with path.open("rb") as file:
            return inspect_message(file.read(schema.MAX_BYTES + 1), version)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def inspect_message(data: bytes, version: Version | None = None) -> Inspection:
    """Judge one OpenADR or UFTP message, knowing nothing of what came before it.

    `version` is for JSON, which does not say whether it is 3.1.0 or 3.0.1.
    """
    if not data.removeprefix(codecs.BOM_UTF8).strip():
        return Inspection(None, None, False, (Finding(None, None, "it is empty"),))
    if is_json(data):
        return inspect_openadr3(data, version)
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
