"""Faults to put in front of a good peer. Each takes a transport and gives a broken one.

`when` is a pattern that the request's method, URL, headers or body must match.
"""

import re
from dataclasses import replace
from datetime import timedelta

from flexadr.conformance.wire import Reply


def matches(when, request):
    text = f"{request.method} {request.url} {request.headers} {request.body.decode()}"
    return re.search(when, text, re.DOTALL)


def rewritten(sent, old, new, count=0):
    return replace(sent, body=re.sub(old, new, sent.body.decode(), count=count).encode())


def on_reply(when, change, skipping=0):
    """The first `skipping` matches are left alone."""

    def fault(forward):
        seen = []

        async def send(request):
            reply = await forward(request)
            seen.extend([request] if matches(when, request) else [])
            return change(reply) if request in seen[skipping:] else reply

        return send

    return fault


def on_request(when, change, skipping=0):
    """`change` may give a `Reply`, and then the request goes no further."""

    def fault(forward):
        seen = []

        async def send(request):
            if matches(when, request):
                seen.append(request)
                request = change(request) if len(seen) > skipping else request
            return request if isinstance(request, Reply) else await forward(request)

        return send

    return fault


def in_reply(when, old, new, count=0, skipping=0):
    return on_reply(when, lambda reply: rewritten(reply, old, new, count), skipping)


def in_request(when, old, new, count=0, skipping=0):
    return on_request(when, lambda request: rewritten(request, old, new, count), skipping)


def status(when, code):
    return on_request(when, lambda request: Reply(code))


def with_headers(**changed):
    named = {name.replace("_", "-"): value for name, value in changed.items()}
    return lambda sent: replace(sent, headers={**sent.headers, **named})


def without(name):
    """The pattern of that element, whole."""
    return rf"<\w+:{name}[ >].*?</\w+:{name}>"


def both(first, second):
    return lambda forward: first(second(forward))


def no_fault(forward):
    return forward


async def driven(clock, work):
    """Run `work` while simulated time passes."""
    return await until_done(clock, clock.start(work, "tester"))


async def until_done(clock, task, step=timedelta(milliseconds=250)):
    await clock.settle()
    while not task.done():
        await clock.advance(step)
    return task.result()


def not_having(result, verdicts):
    return {each.id: f"{each.result}: {each.detail}" for each in verdicts if each.result != result}
