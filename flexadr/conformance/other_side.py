"""Ways to have something done on the peer's side, where the protocol has no message for it."""

import asyncio
import json
import shlex
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from flexadr.conformance.case import SkipError
from flexadr.core.errors import InputError

HOOK_TIMEOUT_S = 60
UNSUPPORTED_STATUS = 77  # as in Automake's test drivers


@dataclass(frozen=True)
class Wish:
    """`action` and `fields` are for a program, and `wording` is the same for a person."""

    action: str
    fields: Mapping[str, object]
    wording: str


# Grants a wish and gives the answer to it, if it asks for one. Raises SkipError if it cannot.
OtherSide = Callable[[Wish], Awaitable[str]]


async def nobody(wish: Wish) -> str:
    raise SkipError(f"needs `{wish.action}` done on the other side; pass --hook or --prompt")


def hook(command: str) -> OtherSide:
    """Run `command`, without a shell, with the wish as JSON on its standard input."""
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        raise InputError("the hook is empty or has an open quote") from None

    async def run(wish: Wish) -> str:
        pipe = asyncio.subprocess.PIPE
        try:
            process = await asyncio.create_subprocess_exec(
                program, *arguments, stdin=pipe, stdout=pipe
            )
        except OSError as error:
            raise InputError(f"cannot run the hook {program!r}: {error.strerror}") from None
        document = json.dumps({"action": wish.action, **wish.fields}).encode()
        try:
            output, _ = await asyncio.wait_for(process.communicate(document), HOOK_TIMEOUT_S)
        except TimeoutError:
            raise SkipError(f"the hook took over {HOOK_TIMEOUT_S} s for `{wish.action}`") from None
        finally:
            with suppress(ProcessLookupError):
                process.kill()
        if process.returncode == UNSUPPORTED_STATUS:
            raise SkipError(f"the hook does not do this `{wish.action}`")
        if process.returncode:
            raise SkipError(f"the hook exited with {process.returncode} for `{wish.action}`")
        return output[:1000].decode(errors="replace").strip()

    return run


def prompt(ask: Callable[[str], str]) -> OtherSide:
    """`ask` shows a question and gives what was typed. It runs in a thread."""

    async def run(wish: Wish) -> str:
        try:
            typed = await asyncio.to_thread(ask, f"{wish.wording} Then press Enter; s skips: ")
        except EOFError:
            raise SkipError("nobody answered the prompt") from None
        if typed.strip().lower() in ("s", "skip"):
            raise SkipError(f"`{wish.action}` was skipped at the prompt")
        return typed.strip()

    return run
