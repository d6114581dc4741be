"""Opt schedules and per-resource opts, to and from oadrCreateOpt."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

from flexadr.core.errors import InputError
from flexadr.core.opt import OptReason, OptSchedule, ResourceOpt, Window
from flexadr.profiles.openadr2.errors import ApplicationError, Code
from flexadr.profiles.openadr2.messages import CreateOpt
from flexadr.profiles.openadr2.parts import Period, Target
from flexadr.profiles.openadr2.targets import check_device_classes, normal_uri

_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:([\w.~:/?#@!$&'()*+,;=-]|%[0-9A-Fa-f]{2})+")


def check_expressible(opt: OptSchedule | ResourceOpt) -> None:
    """Raise `InputError` for a reason, device class or context that 2.0b does not have."""
    if opt.reason not in tuple(OptReason) and not re.match(r"x-\S", opt.reason):
        raise InputError(f"an opt's reason is one of {', '.join(OptReason)}, or starts with x-")
    check_device_classes(opt.device_classes)
    if (
        isinstance(opt, OptSchedule)
        and opt.market_context
        and not _URI.fullmatch(opt.market_context)
    ):
        raise InputError("a market context is a URI, like urn:example:peak")


def opt_to_wire(
    opt: OptSchedule | ResourceOpt, *, ven_id: str, request_id: str, now: datetime
) -> CreateOpt:
    """Raises `InputError` as `check_expressible` does."""
    check_expressible(opt)
    message = CreateOpt(
        request_id=request_id,
        opt_id=opt.id,
        opt=opt.opt,
        reason=opt.reason,
        ven_id=ven_id,
        created_at=now.replace(microsecond=0),
        target=Target(resource_ids=opt.resource_ids),  # rule 202
        device_class=Target(device_classes=opt.device_classes) if opt.device_classes else None,
    )
    if isinstance(opt, ResourceOpt):  # rule 206
        return replace(message, event_id=opt.event_id, modification_number=opt.version)
    availability = tuple(  # rules 200 and 210
        Period(start=start, duration=end - start if end else timedelta(0))
        for start, end in opt.windows
    )
    return replace(message, market_context=opt.market_context, availability=availability)


def opt_from_wire(message: CreateOpt) -> OptSchedule | ResourceOpt:
    """Raises `ApplicationError`: 459 for a mix or lack of the two forms, 454 for bad times.

    Of the target only resources are kept; one that also names the VEN covers the whole site.
    """
    resources = () if message.ven_id in message.target.ven_ids else message.target.resource_ids
    classes = message.device_class.device_classes if message.device_class else ()
    about_event = message.event_id is not None
    if about_event == bool(message.availability) or (about_event and message.market_context):
        raise ApplicationError(
            Code.COMPLIANCE_OTHER,
            "an opt has either an event, or an availability and perhaps a context (rule 206)",
        )
    if message.event_id is not None:
        version = message.modification_number or 0
        return ResourceOpt(
            message.opt_id,
            message.opt,
            message.event_id,
            version,
            message.reason,
            resources,
            classes,
        )
    try:
        windows = tuple(
            Window(each.start, each.start + each.duration if each.duration else None)
            for each in message.availability
        )
        context = normal_uri(message.market_context)
        return OptSchedule(
            message.opt_id, message.opt, windows, message.reason, context, resources, classes
        )
    except (InputError, OverflowError) as error:
        raise ApplicationError(Code.INVALID_DATA, str(error)) from None
