"""Thirty simulated sites trade every day for a week, and a tenth go silent in each delivery.

python benchmarks/trading_week.py [--sites 30] [--days 7] [--seed 0] [--skip 0] [--delivery-only]

The loads, prices and weather are measured. Around each trade the sites run through the VTN, with a
poll and a reading every minute; in between they run by themselves. A site that goes silent drops
the event and returns to its own plan. Delivery is judged by the simulator's own meters.
Every second site speaks OpenADR 3.1. `--delivery-only` leaves out the run of each site without
trades, which only the sites' gains need. `--skip` leaves so many first days without a trade.
"""

import argparse
import asyncio
import random
import time
from collections import Counter
from datetime import date
from pathlib import Path

import numpy as np

from flexadr.adapters.files import read_table
from flexadr.core.event import Event
from flexadr.core.timegrid import TimeGrid
from flexadr.core.times import HOUR, MINUTE
from flexadr.simulation.fleet import running_fleet, total_grid_kw
from flexadr.simulation.marketplace import open_market
from flexadr.simulation.outcome import Outcome
from flexadr.simulation.scenario import STEP, Inputs, Scenario
from flexadr.ven.control.settings import ControlSettings

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CONTROL = ControlSettings(tick="1m", meter_period="1m", map_every="2h")
NOTICE, ASKED_SHARE, PAY_PER_KWH = 30 * MINUTE, 0.2, "0.25"
HOURS = (13, 10, 14, 20, 11, 12, 21)


async def trade(fleet, market, window, kw, silent, prices):
    """Returns ordered and delivered kW in each ISP, and the order."""
    order = await market.buy(window, kw)
    await fleet.run_to(window.start + 20 * MINUTE)
    for member in silent:
        await fleet.disconnect(member)
    await fleet.run_to(window.end + 5 * MINUTE)
    for member in silent:
        member.run(window.start + 20 * MINUTE, fleet.clock.now(), prices)
    (sold,) = [each for each in await fleet.vtn.trades(order.conversation_id) if each.event_id]
    baseline_kw, ordered_kw = (
        np.array([watts[isp] for isp in sold.wanted_w]) / 1000
        for watts in (sold.baseline_w, sold.ordered_w)
    )
    return ordered_kw, total_grid_kw(fleet.members, window).values - baseline_kw, order


async def upload_meters(fleet, members, window):
    """What the metering company would send for the sites that were silent."""
    for member in members:
        pairs = zip(window.times(), member.building.grid_kw.on(window), strict=True)
        rows = [f"{at.isoformat()},{kw * window.step_h:.6f}" for at, kw in pairs]
        await fleet.vtn.upload_meter(member.name, "\n".join(["timestamp,kwh", *rows]).encode())


async def run_week(scenario, draw, skipped, with_gains):
    made = [
        scenario.member(number, step=(2, 4)[number % 2] * STEP)
        for number in range(scenario.site_count)
    ]
    members, usual_kw = [member for member, _ in made], sum(kw for _, kw in made)
    span, signals = scenario.span, scenario.price_signals()
    prices = Event("prices", span.start, tuple(signals)).spans()
    names = [each.name for each in members]
    silences = [draw.sample(members, max(1, len(members) // 10)) for _ in range(scenario.days)]
    order_errors, isp_errors = [], []
    # Until the first trade, a site and its twin would do the same.
    now = parted = scenario.at(skipped, HOURS[skipped % len(HOURS)]) - HOUR
    for member in members:
        member.run(span.start, now, prices)
    twins = [member.twin() for member in members if with_gains]
    async with running_fleet(members, now, CONTROL, connected=False) as fleet:
        vtn = fleet.vtn
        await vtn.add_programme("relief", names, currency=scenario.currency)
        await vtn.set_terms("relief", {"activation_per_kwh": PAY_PER_KWH, "currency": "GBP"})
        await vtn.create_event(span.start, signals, vens=names)
        async with open_market(fleet, scenario, "relief") as market:
            for day in range(skipped, scenario.days):
                window = TimeGrid(scenario.at(day, HOURS[day % len(HOURS)]), STEP, 4)
                await fleet.run_to(window.start - NOTICE - 5 * MINUTE)
                for member in members:
                    member.run(now, fleet.clock.now(), prices)
                    await fleet.connect(member)
                await fleet.run_to(window.start - NOTICE)
                silent = silences[day]
                kw = ASKED_SHARE * usual_kw * (1 if day % 3 == 1 else -1)
                ordered_kw, given_kw, order = await trade(fleet, market, window, kw, silent, prices)
                now = fleet.clock.now()
                for member in members:
                    await fleet.disconnect(member)
                await upload_meters(fleet, silent, window)
                status = (await market.settle(order)).status
                order_errors.append(given_kw.sum() / ordered_kw.sum() - 1)
                isp_errors += list(given_kw / ordered_kw - 1)
                each_isp = " ".join(f"{error:+.1%}" for error in isp_errors[-4:])
                print(
                    f"{window.start:%a %H:%M} asked {kw:.0f} kW, ordered {ordered_kw.mean():.0f}; "
                    f"off by {order_errors[-1]:+.1%}, by ISP {each_isp}; {status}",
                    flush=True,
                )
            await fleet.run_to(span.end + 2 * HOUR)
        paid = Counter()
        for statement in await vtn.statements():
            paid[statement.site] += float(statement.payment.net) if statement.payment else 0.0
    print(f"worst order {np.abs(order_errors).max():.1%}, worst ISP {np.abs(isp_errors).max():.1%}")
    if with_gains:
        print_gains(scenario, members, twins, paid, (now, parted), prices)
    print(f"{time.process_time() / 60:.1f} minutes of CPU")


def print_gains(scenario, members, twins, paid, reached, prices):
    """Each site's pay, less what the trades added to its bill. `reached` is how far both ran."""
    span, gains = scenario.span, []
    for member, twin in zip(members, twins, strict=True):
        member.run(reached[0], span.end, prices)
        twin.run(reached[1], span.end, prices)
        cost, usual = (
            Outcome.of([each.building], span, (scenario.price, scenario.export_price)).cost
            for each in (member, twin)
        )
        gains.append((paid[member.name] - (cost - usual)) / usual)
    print(
        f"{sum(gain < 0 for gain in gains)} sites lose money; gain over the week's bill: ", end=""
    )
    print(f"least {min(gains):+.2%}, median {np.median(gains):+.2%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    for name, default in (("sites", 30), ("days", 7), ("seed", 0), ("skip", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--delivery-only", action="store_true")
    options = parser.parse_args()
    market, draw = (
        read_table(options.data / "markets" / "gb_2019.csv.gz"),
        random.Random(options.seed),
    )
    meters = draw.sample(sorted(options.data.glob("meters/cam_b*.csv.gz")), options.sites)
    start = date(2019, draw.randrange(2, 12), 4)
    inputs = Inputs(
        list(map(read_table, meters)), market, market, None, options.days, start, options.seed
    )
    asyncio.run(run_week(Scenario(inputs), draw, options.skip, not options.delivery_only))


if __name__ == "__main__":
    main()
