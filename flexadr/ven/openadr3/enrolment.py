"""The site's ven and resource objects, and the targets that the VTN grants through them."""

import logging

from flexadr.profiles.openadr3.objects import Resource, VenObject, Version
from flexadr.ven.http_client import StatusError
from flexadr.ven.openadr3.api import Api
from flexadr.ven.transport import Site

log = logging.getLogger("flexadr.ven")


class Enrolment:
    """It only ever adds objects: those that exist may hold what the VTN's operator wrote."""

    def __init__(self, api: Api, site: Site) -> None:
        self._api, self._site = api, site
        kept = site.journal.note("openadr3 enrolment") or {}
        self.ven_id: str = kept.get("id", "")
        self.names: set[str] = {site.name, *kept.get("names", ())}
        self.grants: list[str] = kept.get("grants", [])
        self._refusal = ""

    async def renew(self) -> None:
        """A VTN that refuses these objects may still give events. Raises `LinkError`."""
        if self._api.tokens.anonymous:
            return
        try:
            ven = await self._own_ven()
            self.ven_id, self.names = ven.id or "", {self._site.name, ven.ven_name}
            grants = ven.targets or []
            try:
                grants = grants + [
                    t for each in await self._resources() for t in each.targets or ()
                ]
            finally:
                self.grants = sorted(set(grants))
        except StatusError as error:
            if error.is_passing:
                raise
            if str(error) != self._refusal:
                log.warning("%s: %s; carrying on without that object", self._site.name, error)
            self._refusal = str(error)
        kept = {"id": self.ven_id, "names": sorted(self.names), "grants": self.grants}
        self._site.journal.set_note("openadr3 enrolment", kept)

    async def _own_ven(self) -> VenObject:
        api, name = self._api, self._site.name
        if given := self._site.ven_id:
            return api.read(VenObject, "vens", await api.get(f"vens/{given}"))
        for ven in await api.objects(VenObject, "vens", [("venName", name)]):
            if ven.ven_name == name:
                return ven
        try:
            return await api.create("vens", VenObject(ven_name=name))
        except StatusError as error:
            # A client often may own only one, which the operator has named. 3.1 lists no others'.
            may_have_one = error.status in (400, 403, 409) and api.version is Version.V3_1
            own = await api.objects(VenObject, "vens") if may_have_one else []
            if len(own) != 1:
                raise
            return own[0]

    async def _resources(self) -> list[Resource]:
        api, site = self._api, self._site
        path, query = "resources", [("venID", self.ven_id)]
        if api.version is Version.V3_0:
            path, query = f"vens/{self.ven_id}/resources", []
        resources = await api.objects(Resource, path, query)
        reported = (point.resource[:128] for point in site.outbox.points.values())
        wanted = {*(site.membership.resources or ()), *reported} - {""}
        for name in sorted(wanted - {each.resource_name for each in resources}):
            try:
                await api.post(path, Resource(resource_name=name, ven_id=self.ven_id))
            except StatusError as error:
                if error.is_passing:
                    raise
                log.debug("the VTN does not take the resource %r: %s", name, error)
                break
        return resources
