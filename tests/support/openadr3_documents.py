"""The official OpenAPI documents of OpenADR 3, as a judge of JSON; and made-up 3.x events."""

from functools import cache

import yaml
from jsonschema import Draft4Validator, Draft202012Validator

from tests.support.made_up_events import at
from tests.support.outside import SHARED_DATA

FOLDER = SHARED_DATA / "openadr3"


def _with_nulls(node):
    if isinstance(node, list):
        return [_with_nulls(each) for each in node]
    if not isinstance(node, dict):
        return node
    plain = {key: _with_nulls(value) for key, value in node.items()}
    return plain | {"type": [node["type"], "null"]} if node.get("nullable") is True else plain


@cache
def _validator(version, schema):
    document = yaml.load((FOLDER / version / "openadr3.yaml").read_bytes(), yaml.CSafeLoader)
    root = {"$ref": f"#/components/schemas/{schema}", "components": document["components"]}
    return Draft4Validator(_with_nulls(root), format_checker=Draft202012Validator.FORMAT_CHECKER)


def faults(document, schema, version="3.1.0"):
    errors = _validator(str(version), schema).iter_errors(document)
    return [f"{error.json_path}: {error.message[:200]}" for error in errors]


@cache
def enumerated(name):
    path = FOLDER / "3.1.0" / "enumerations" / f"{name}.schema.yaml"
    document = yaml.load(path.read_bytes(), yaml.CSafeLoader)
    return document.get("definitions", document)


def stamp(minute):
    return at(minute).isoformat().replace("+00:00", "Z")


def interval(id, period=None, **payloads):
    listed = [{"type": t, "values": v if isinstance(v, list) else [v]} for t, v in payloads.items()]
    return {"id": id, "payloads": listed} | ({"intervalPeriod": period} if period else {})


def event_json(*values, type="PRICE", start=10, step="PT10M", **members):
    """Starts `start` minutes after noon, with an interval for each value."""
    return {
        "programID": "p",
        "intervalPeriod": {"start": stamp(start), "duration": step},
        "intervals": [interval(index, **{type: value}) for index, value in enumerate(values)],
    } | members
