"""What OpenADR 2.0's layer works with."""

from dataclasses import dataclass

from flexadr.profiles.openadr2.parts import Result
from flexadr.vtn.keys import Keys
from flexadr.vtn.services.context import Context
from flexadr.vtn.services.enrolment import Enrolment
from flexadr.vtn.services.events import Events
from flexadr.vtn.services.opts import Opts
from flexadr.vtn.services.readings import Readings

PROFILE_A, PROFILE_B = "2.0a", "2.0b"
XMPP_SCHEME = "xmpp:"
_OK = Result(description="OK")


@dataclass(frozen=True, slots=True)
class Backend:
    context: Context
    keys: Keys
    enrolment: Enrolment
    events: Events
    opts: Opts
    readings: Readings


def accepted(request_id: str = "") -> Result:
    return Result(description="OK", request_id=request_id) if request_id else _OK
