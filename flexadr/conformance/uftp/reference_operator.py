"""A common reference operator to rehearse against: who serves which connection, and where."""

from collections import defaultdict
from dataclasses import replace
from datetime import date

from flexadr.conformance.uftp.party import Party
from flexadr.core.clock import Clock
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp import parts
from flexadr.profiles.uftp.market import Market
from flexadr.profiles.uftp.responses import respond
from flexadr.profiles.uftp.rules import Finding, Knowledge, Reason
from flexadr.profiles.uftp.signing import Identity


def _holds_on(entry: parts.DatedConnection | parts.DatedPoint, day: date) -> bool:
    return entry.start_period <= day <= (entry.end_period or date.max)


class ReferenceOperator(Party):
    """An update replaces its sender's entries for the addresses that it lists.

    Of two aggregators that claim a connection on a day, the later claim holds.
    """

    def __init__(
        self, identity: Identity, clock: Clock, market: Market | None = None, port: int = 0
    ) -> None:
        super().__init__(identity, clock, market, port)
        self._points: dict[str, dict[str, parts.DatedPoint]] = defaultdict(dict)
        self._claims: dict[tuple[str, str], list[parts.DatedConnection]] = {}

    def register_point(self, dso_domain: str, point: parts.DatedPoint) -> None:
        self._points[dso_domain][point.entity_address] = point

    def knowledge(self, domain: str | None) -> Knowledge:
        registered = {dso: points.values() for dso, points in self._points.items()}
        return replace(super().knowledge(domain), registered_points=registered)

    def accept(self, request: m.Message) -> m.Message:
        me, now, nothing = self.identity.domain, self.clock.now(), [Finding(Reason.NO_CONNECTIONS)]
        match request:
            case m.AgrPortfolioUpdate():
                claims = defaultdict(list)
                for connection in request.connections:
                    key = (request.sender_domain, connection.entity_address)
                    self._claims.pop(key, None)
                    claims[key].append(connection)
                self._claims |= claims
            case m.DsoPortfolioUpdate():
                for point in request.points:
                    self.register_point(request.sender_domain, point)
            case m.AgrPortfolioQuery():
                if views := self._views(request):
                    return respond(request, me, now, views=views)
                return respond(request, me, now, nothing)
            case m.DsoPortfolioQuery():
                points = self._served(request)
                return respond(request, me, now, [] if points else nothing, points=points)
        return super().accept(request)

    def _aggregators(self, day: date) -> dict[str, str]:
        return {
            address: domain
            for (domain, address), claims in self._claims.items()
            if any(_holds_on(claim, day) for claim in claims)
        }

    @staticmethod
    def _behind(point: parts.DatedPoint, day: date) -> list[str]:
        connections = point.connections if _holds_on(point, day) else ()
        return [each.entity_address for each in connections if _holds_on(each, day)]

    def _views(self, query: m.AgrPortfolioQuery) -> list[parts.DsoView]:
        """None if no connection is behind a point: the schema cannot list the others alone."""
        served = self._aggregators(query.period).items()
        unplaced = {address for address, domain in served if domain == query.sender_domain}
        portfolios = []
        for dso, points in self._points.items():
            listed = []
            for point in points.values():
                if own := [each for each in self._behind(point, query.period) if each in unplaced]:
                    unplaced.difference_update(own)
                    terms = point.model_dump(exclude={"start_period", "end_period", "connections"})
                    listed.append(parts.PortfolioPoint(**terms, connections=_connections(own)))
            if listed:
                portfolios.append(parts.DsoPortfolio(dso_domain=dso, points=tuple(listed)))
        if not portfolios:
            return []
        rest = _connections(sorted(unplaced))
        return [parts.DsoView(portfolios=tuple(portfolios), connections=rest)]

    def _served(self, query: m.DsoPortfolioQuery) -> list[parts.ServedPoint]:
        point = self._points[query.sender_domain].get(query.entity_address)
        aggregators = self._aggregators(query.period)
        connections = tuple(
            parts.ServedConnection(entity_address=address, agr_domain=aggregators.get(address))
            for address in (self._behind(point, query.period) if point else ())
        )
        if not connections:
            return []
        return [parts.ServedPoint(entity_address=query.entity_address, connections=connections)]


def _connections(addresses: list[str]) -> tuple[parts.Connection, ...]:
    return tuple(parts.Connection(entity_address=address) for address in addresses)
