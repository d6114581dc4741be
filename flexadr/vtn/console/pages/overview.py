"""The page for the wall."""

from aiohttp import web

from flexadr.core.times import DAY
from flexadr.vtn.console import charts, wording
from flexadr.vtn.console.visit import Visit, page
from flexadr.vtn.oversight import answers
from flexadr.vtn.oversight.outlook import Outlook

# Where each concern is dealt with, and how grave it is.
_CONCERNS = {
    "disputes": ("/trading#disputes", "bad"),
    "offers": ("/trading", "warn"),
    "messages": ("/conversations", "bad"),
    "offline": ("/sites?state=offline", "warn"),
    "opted-out": ("/events/{}?answer=out", "warn"),
    "unanswered": ("/events/{}?answer=none", "warn"),
    "unreliable": ("/sites?state=unreliable", "warn"),
    "unregistered": ("/sites?state=unregistered", "quiet"),
}


@page("/")
async def overview(visit: Visit) -> web.Response:
    found, now = await visit.services.oversight.overview(wait=False), visit.now
    concerns = [
        (each.text, path.format(wording.segment(each.event_id)), tone)
        for each in found.attention
        for path, tone in [_CONCERNS[each.concern]]
    ]
    shown: dict[str, object] = {}
    if outlook := found.outlook:
        recent = await visit.read(lambda each: answers.starting(each, now - DAY, now + DAY / 4))
        windows = [
            charts.event_window(each.event, now)
            for each in recent
            if each.event.duration and each.event.duration <= DAY / 4
        ]
        windows = [each for each in windows if each.start < each.end]
        shown = {
            "load_chart": charts.fleet_load(outlook, windows, visit.zone, now),
            "flexibility_chart": charts.fleet_flexibility(outlook, visit.zone),
            "decrease": _next_and_most(outlook, outlook.decrease_kw),
            "increase": _next_and_most(outlook, outlook.increase_kw),
        }
    return visit.render("overview", found=found, concerns=concerns, **shown)


def _next_and_most(
    outlook: Outlook, values: list[float | None]
) -> tuple[float | None, float | None]:
    following = outlook.steps.series(values).grid.index(outlook.as_of) + 1
    return values[following], max((each for each in values if each is not None), default=None)
