"""Profile 2.0a: four messages about events with one SIMPLE signal, and no envelope.

Its elements are a subset of 2.0b's in another namespace. So a 2.0a message is validated as the
2.0b message that it amounts to, and 2.0a's own schema is not needed.
"""

from dataclasses import replace

from flexadr.core.errors import InputError
from flexadr.profiles.openadr2 import messages as m
from flexadr.profiles.openadr2.errors import DecodeError, Fault
from flexadr.profiles.openadr2.message_layout import LAYOUTS
from flexadr.profiles.openadr2.parts import Target, WireEvent
from flexadr.profiles.openadr2.schema import NAMESPACES, Element

NAMESPACE = "http://openadr.org/oadr-2.0a/2012/07"
MESSAGES = (m.RequestEvent, m.DistributeEvent, m.CreatedEvent, m.Response)

_A, _B = f"{{{NAMESPACE}}}", f"{{{NAMESPACES['oadr']}}}"
_PREFIXES = {p: uri for p, uri in NAMESPACES.items() if p not in ("power", "scale")}
_DECLARATIONS = "".join(f' xmlns:{p}="{u}"' for p, u in (_PREFIXES | {"oadr": NAMESPACE}).items())


def is_profile_a(root: Element) -> bool:
    return str(root.tag).startswith(_A)


def lift(root: Element) -> None:
    """Rename a 2.0a message's elements to 2.0b's, in place. Raises `DecodeError`."""
    if root.tag not in [f"{_A}oadr{cls.__name__}" for cls in MESSAGES]:
        name = str(root.tag).removeprefix(_A)
        raise DecodeError(Fault.INVALID, f"OpenADR 2.0a has no message {name[:80]}")
    for element in list(root.iter(f"{_A}*")):
        element.tag = _B + str(element.tag).removeprefix(_A)


def encode_a(message: m.Message) -> bytes:
    """The message as 2.0a. Raises `InputError` for what that cannot express."""
    head, tail = frame_a(type(message))
    if isinstance(message, m.Response):
        message = replace(message, ven_id="")
    elif isinstance(message, m.DistributeEvent):
        message = replace(message, events=tuple(map(event_for_a, message.events)))
    return f"{head}{LAYOUTS[type(message)].write(message)}{tail}".encode()


def frame_a(cls: type[m.Message]) -> tuple[str, str]:
    name = f"oadr{cls.__name__}"
    if cls not in MESSAGES:
        raise InputError(f"OpenADR 2.0a has no {name}; it carries only events")
    return f'<?xml version="1.0" encoding="UTF-8"?><oadr:{name}{_DECLARATIONS}>', f"</oadr:{name}>"


def event_for_a(event: WireEvent) -> WireEvent:
    """Raises `InputError` that says what 2.0a lacks. An edit's time and reason are left out."""
    signal, target = event.signals[0], event.target
    others = replace(target, group_ids=(), resource_ids=(), ven_ids=(), party_ids=())
    lacks = {
        "takes exactly one signal, which must be simple": (  # rule 7
            len(event.signals) > 1 or signal.name.upper() != "SIMPLE"
        ),
        "has no device classes": signal.target is not None,
        "has no baselines": event.baseline is not None,
        "aims only at VENs, groups, resources and parties": others != Target(),
    }
    for lack, applies in lacks.items():
        if applies:
            raise InputError(f"OpenADR 2.0a {lack}")
    current = signal.current_value or 0.0  # rule 113
    signal = replace(signal, name="simple", unit=None, current_value=current)
    return replace(event, signals=(signal,), modified_at=None, modification_reason="")
