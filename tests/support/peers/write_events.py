"""Run in openadr3-client's environment: URL, then the logins of business logic and a site.

Prints the values that business logic reads. The site must read the same.
"""

import json
import os
import sys
from datetime import UTC, datetime, timedelta
from importlib import import_module

from openadr3_client._models.common.interval import Interval
from openadr3_client._models.common.interval_period import IntervalPeriod
from openadr3_client.bl.http_factory import BusinessLogicHttpClientFactory
from openadr3_client.ven.http_factory import VirtualEndNodeHttpClientFactory
from openadr3_client.version import OADRVersion

url, client_id, secret, *site_login = sys.argv[1:]
os.environ["OAUTHLIB_INSECURE_TRANSPORT"] = "1"
period = IntervalPeriod(start=datetime(2026, 3, 5, 13, tzinfo=UTC), duration=timedelta(hours=1))
found = {}
for version, path in ((OADRVersion.OADR_310, "3.1.0"), (OADRVersion.OADR_301, "3.0.1")):
    events, payloads, programs = (
        import_module(f"openadr3_client.{version}.models.{name}")
        for name in ("event.event", "event.event_payload", "program.program")
    )
    base = f"{url}/openadr3/{path}"
    token_url = f"{base}/auth/token" if path == "3.0.1" else None
    client = BusinessLogicHttpClientFactory.create_http_bl_client(
        base, client_id, secret, token_url, allow_insecure_http=True, version=version
    )
    program = client.programs.create_program(programs.NewProgram(program_name=path))
    price = payloads.EventPayload(type=payloads.EventPayloadType.PRICE, values=(0.5,))
    content = {"interval_period": period, "intervals": (Interval(id=0, payloads=(price,)),)}
    made = client.events.create_event(events.NewEvent(programID=program.id, **content))
    assert client.events.get_event_by_id(made.id) == made
    spare = client.events.create_event(events.NewEvent(programID=program.id, **content))
    assert client.events.delete_event_by_id(spare.id).id == spare.id
    assert program in client.programs.get_programs(None, None)
    listed = client.events.get_events(None, None, None)
    site = VirtualEndNodeHttpClientFactory.create_http_ven_client(
        base, *site_login, token_url, allow_insecure_http=True, version=version
    )
    assert {each.id for each in listed} < {e.id for e in site.events.get_events(None, None, None)}
    found[path] = [p.values[0] for each in listed for i in each.intervals for p in i.payloads]
print(json.dumps(found))
