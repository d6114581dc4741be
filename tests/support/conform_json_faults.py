"""Faults in JSON bodies, to put in front of a good OpenADR 3 peer."""

import json
from dataclasses import replace

from tests.support.conform_faults import on_reply, on_request


def edited(sent, change):
    """`change` alters each object of the body in place."""
    document = json.loads(sent.body)
    for each in document if isinstance(document, list) else [document]:
        change(each)
    return replace(sent, body=json.dumps(document).encode())


def replies_with(when, change, skipping=0):
    return on_reply(when, lambda r: edited(r, change) if r.status < 300 else r, skipping)


def requests_with(when, change, skipping=0):
    return on_request(when, lambda request: edited(request, change), skipping)


def setting(**members):
    return lambda body: body.update(members)


def dropping(*names):
    return lambda body: [body.pop(name, None) for name in names]


def in_url(when, change):
    return on_request(when, lambda request: replace(request, url=change(request.url)))
