"""A line for each exchange, for a person who watches."""

from flexadr.conformance.uftp.party import Exchange
from flexadr.profiles.uftp import messages as m
from flexadr.profiles.uftp.parts import OrderSettlement, PowerIsp
from flexadr.profiles.uftp.rules.reasons import rejection_text
from flexadr.profiles.uftp.scalars import spell


def narrate(exchange: Exchange) -> str:
    message, arrow = exchange.message, "->" if exchange.sent else "<-"
    broken = f"breaks the rules: {rejection_text(exchange.findings)}"
    gist = broken if exchange.findings else _gist(message)
    return f"{exchange.at:%H:%M:%SZ} {arrow} {exchange.peer.domain} {message.tag()} {gist}".strip()


def _gist(message: m.Message) -> str:
    match message:
        case m.FlexSettlementResponse() if message.accepted:
            verdicts = (f"{s.disposition} {s.dispute_reason or ''}" for s in message.statuses)
            return "; ".join(verdict.strip() for verdict in verdicts)
        case m.Response():
            return f"{message.result} {message.rejection_reason or ''}"
        case m.FlexRequest():
            asked = [isp for isp in message.isps if isp.disposition == "Requested"]
            most_w = max((p for isp in asked for p in (isp.min_power, isp.max_power)), key=abs)
            first, last = asked[0].start, asked[-1].numbers[-1]
            numbers = f"ISP {first}" if first == last else f"ISPs {first} to {last}"
            return f"up to {most_w / 1000:g} kW in {numbers} of {message.period}"
        case m.FlexOffer():
            return " or ".join(
                f"{_power(option.isps)} for {spell(option.price)} {message.currency}"
                for option in message.options
            )
        case m.FlexOrder():
            price = f"{spell(message.price)} {message.currency}"
            return f"{_power(message.isps)} for {price}, {message.activation_factor:.0%} of it"
        case m.DPrognosis() | m.Metering():
            return f"for {message.period}, revision {message.revision}"
        case m.FlexSettlement():
            return "; ".join(_bill(item, message.currency) for item in message.orders)
    return ""


def _power(isps: tuple[PowerIsp, ...]) -> str:
    low, high = (pick(isp.power for isp in isps) / 1000 for pick in (min, max))
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    count = sum(isp.duration for isp in isps)
    return f"{span} kW in {count} {'ISP' if count == 1 else 'ISPs'}"


def _bill(item: OrderSettlement, currency: str) -> str:
    net = f"{spell(item.net_settlement)} {currency}"
    return f"{spell(item.price)} less a penalty of {spell(item.penalty)} is {net}"
