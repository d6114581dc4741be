"""What every worker holds alike of sites and events. Other services share their own."""

from datetime import datetime

from flexadr.core.event import Event
from flexadr.vtn.records import EnrolledVen
from flexadr.vtn.services.context import Context


def share_memory(context: Context) -> None:
    share, noticeboard = context.database.peers.share, context.noticeboard
    share("site", context.roster.put, EnrolledVen)
    share("post", noticeboard.post, Event, list[str])
    share("withdraw", noticeboard.withdraw, str, str)
    share("answers", noticeboard.note_answers, list[tuple[str, int, str]])
    share("repeat", noticeboard.repeat, str)
    share("settlement", context.settlement_alarm.set, datetime | None)
    share("delivery", context.watch_alarm.set, datetime | None)
