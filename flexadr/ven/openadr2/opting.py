"""EiOpt: tells the VTN of the site's schedules and per-resource opts, in order."""

import logging
from dataclasses import replace

from flexadr.core.opt import ResourceOpt
from flexadr.profiles.openadr2.messages import CancelOpt, Message
from flexadr.profiles.openadr2.opts import opt_to_wire
from flexadr.ven.openadr2.channel import Channel, new_request_id
from flexadr.ven.opt_book import OptCancellation
from flexadr.ven.transport import LinkError, Site

log = logging.getLogger("flexadr.ven")


async def send_opts(channel: Channel, site: Site) -> None:
    """Raises `LinkError`; what has not arrived is then sent the next time."""
    for change in list(site.opts.unsent):
        message: Message
        if isinstance(change, OptCancellation):
            message = CancelOpt(
                request_id=new_request_id(), opt_id=change.id, ven_id=channel.ven_id
            )
        else:
            opt = change
            if isinstance(opt, ResourceOpt):
                entry = site.agenda.timeline.entries.get(opt.event_id)
                if entry is None or entry.event.cancelled:
                    site.opts.mark_sent(change)
                    continue
                opt = replace(opt, version=entry.event.version)  # it holds across edits (rule 206)
            message = opt_to_wire(
                opt, ven_id=channel.ven_id, request_id=new_request_id(), now=site.clock.now()
            )
        result = (await channel.send(message)).result
        if result.code >= 500:
            raise LinkError(channel.refusal(message, result))
        if not result.ok:  # the same opt would be refused again
            log.error("the opt %r: %s", change.id, channel.refusal(message, result))
        site.opts.mark_sent(change)
