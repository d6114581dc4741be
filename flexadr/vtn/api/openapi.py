"""The OpenAPI document, made from the route table and its models."""

import re
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from flexadr.vtn.api.routes import ROUTES, Route
from flexadr.vtn.api.views import Error

_REFERENCE = "#/components/schemas/{model}"


def openapi_document() -> dict[str, Any]:
    shapes: list[Any] = [(route.body, "validation") for route in ROUTES if route.body]
    shapes += [(route.reply, "serialization") for route in ROUTES if route.status != 204]
    shapes += [(Error, "serialization")]
    found, definitions = TypeAdapter.json_schemas(
        [(shape, mode, TypeAdapter(shape)) for shape, mode in shapes], ref_template=_REFERENCE
    )
    contents = {key: {"application/json": {"schema": schema}} for key, schema in found.items()}
    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, contents)
    return {
        "openapi": "3.1.0",
        "info": {"title": "flexadr operator API", "version": version("flexadr")},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, contents: dict[Any, Any]) -> dict[str, Any]:
    parameters: list[dict[str, Any]] = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    if route.query:
        fields = route.query.model_json_schema()["properties"].items()
        parameters += [{"name": name, "in": "query", "schema": schema} for name, schema in fields]
    success: dict[str, Any] = {"description": "Done"}
    if route.status != 204:
        success["content"] = contents[route.reply, "serialization"]
    refusal = {
        "description": "Refused; nothing was changed",
        "content": contents[Error, "serialization"],
    }
    operation: dict[str, Any] = {
        "operationId": route.handler.__name__,
        "summary": route.handler.__doc__,
        "parameters": parameters,
        "responses": {str(route.status): success, "default": refusal},
    }
    if route.body:
        operation["requestBody"] = {"required": True, "content": contents[route.body, "validation"]}
    if route.takes_file:
        operation["requestBody"] = {"required": True, "content": {"application/octet-stream": {}}}
    return operation
