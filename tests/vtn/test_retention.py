from datetime import timedelta
from functools import partial

import pytest
from sqlalchemy import text

from flexadr.core.errors import InputError
from flexadr.core.reading import Point, Reading
from flexadr.core.times import DAY, EPOCH, HOUR, MINUTE
from flexadr.vtn.retention.rollup import STEP_US, Row, rolled_up
from flexadr.vtn.settings import Settings
from flexadr.vtn.store import readings, vens
from tests.support.trading_rig import trading
from tests.support.vtn_rig import METER, NOON, QUARTER, Rig, signal

MINUTE_US = STEP_US // 15
PUMP = Point("pump", "kW", MINUTE, resource="pump")
both = pytest.mark.parametrize("on", ["sqlite", "postgresql"])


def minutes(values, unit="kW", lasts=True):
    return [
        Row(at * MINUTE_US, value, unit, MINUTE_US if lasts else None, at)
        for at, value in enumerate(values)
    ]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (minutes(range(15)), [Row(0, 7, "kW", STEP_US, 14)]),
        (minutes(range(15), lasts=False), [Row(0, 7, "kW", STEP_US, 14)]),
        (minutes([0.5] * 15, "kWh"), [Row(0, 7.5, "kWh", STEP_US, 14)]),
        (minutes([None, *[4] * 14]), [Row(0, 4, "kW", STEP_US, 14)]),  # a gap is not zero
        (minutes([None, None, *[4] * 13]), []),
        (minutes([None, *range(14)], "kWh", False), [Row(MINUTE_US, 0, "kWh", None, 1)]),
        (minutes(range(15), "m3"), []),
        ([*minutes([1] * 14), Row(14 * MINUTE_US, 1, "kWh", MINUTE_US, 0)], []),
        ([Row(0, 7, "kW", STEP_US, 14)], []),
    ],
)
def test_a_quarter_is_rolled_up_by_what_its_readings_mean(rows, expected):
    assert [row for _, row in rolled_up(rows, MINUTE)] == expected


async def store(rig, name, point, start, values):
    new = [
        Reading(point.name, start + index * point.period, value, point.unit, point.period)
        for index, value in enumerate(values)
    ]

    def work(transaction):
        key = vens.named(transaction.connection, name).key
        readings.put(transaction.connection, key, new, NOON)

    await rig.vtn._services.context.database.write(work)


async def ages_d(rig, name, point):
    return [(NOON - each.time) // DAY for each in await rig.vtn.readings(name, point=point.name)]


async def with_retention(rig, **days):
    rig.settings |= {name: count * DAY for name, count in days.items()}
    await rig.restart()
    await rig.clock.settle()


@both
async def test_readings_are_kept_until_told_and_then_rolled_up_and_dropped_as_they_age(
    tmp_path, on
):
    async with Rig(tmp_path, on=on) as rig:
        await (await rig.ven("a")).offer(PUMP)
        await rig.restart()
        for age_d in (50, 20, 9):
            await store(rig, "a", PUMP, NOON - age_d * DAY, range(30))
        await rig.clock.advance(DAY / 2 + HOUR)
        assert len(await rig.vtn.readings("a")) == 90

        await with_retention(rig, roll_up_after=14, keep_readings=30)
        old, later, *raw = await rig.vtn.readings("a")
        assert old == Reading("pump", NOON - 20 * DAY, 7, "kW", QUARTER)
        assert (later.value, len(raw)) == (22, 30)

        await rig.clock.advance(11 * DAY)
        left = await rig.vtn.readings("a")
        assert [(each.time, each.value) for each in left] == [
            (NOON - 9 * DAY, 7),
            (NOON - 9 * DAY + QUARTER, 22),
        ]


@both
async def test_a_statement_comes_out_the_same_two_years_on(tmp_path, on):
    async with Rig(tmp_path, on=on) as rig:
        ven, _ = await rig.ven("a"), await (await rig.ven("idle")).offer(METER)
        await ven.offer(METER, PUMP)
        await rig.vtn.add_programme("peak", ["a"])
        for name in ("a", "idle"):
            for age_d in (600, 390):
                await store(rig, name, METER, NOON - age_d * DAY, [5])
        await store(rig, "a", METER, NOON - 12 * DAY, [10 + n % 7 for n in range(13 * 96)])
        await store(rig, "a", PUMP, NOON, [1, 2])
        event = await rig.vtn.create_event(NOON, [signal("dispatch", -2)], programme="peak")
        await ven.answer(event)
        await rig.clock.advance(2 * DAY)
        (first,) = await rig.vtn.statements()
        assert first.delivery is not None

        await with_retention(rig, keep_readings=7)
        assert await ages_d(rig, "idle", METER) == [390]  # for a baseline yet to come
        rig.settings.pop("keep_readings")
        await rig.__aexit__()
        await rig.clock.advance(730 * DAY)
        await rig.__aenter__()
        await with_retention(rig, roll_up_after=7, keep_readings=8)
        assert await ages_d(rig, "idle", METER) == await ages_d(rig, "a", PUMP) == []
        assert (await ages_d(rig, "a", METER))[:2] == [390, 12]

        await rig.vtn.set_terms("peak", {"activation_per_kwh": 1, "currency": "EUR"}, since=EPOCH)
        (again,) = await rig.vtn.statements()
        assert again.version == first.version + 1 and again.delivery == first.delivery


async def test_the_meters_at_a_traded_point_are_kept_for_that_day(tmp_path):
    async with trading(tmp_path) as market:
        await market.add_site("asked")
        await market.vtn.set_offer_rules()
        await market.order(-5)
        bystander = await market.add_site("bystander", decrease_kw=0)
        for age_d in (0, 30):
            await store(market.rig, "bystander", METER, NOON - age_d * DAY, [5])
        assert not bystander.events
        await market.rig.__aexit__()
        await market.clock.advance(500 * DAY)
        await market.rig.__aenter__()
        await with_retention(market.rig, keep_readings=7)
        assert await ages_d(market.rig, "bystander", METER) == [0]


async def test_each_month_has_its_partition_in_time_and_loses_it_once_it_is_empty(tmp_path):
    def homes(connection):
        query = "SELECT tableoid::regclass::text FROM readings ORDER BY time"
        return connection.scalars(text(query)).all()

    def exists(name, connection):
        return connection.scalar(text(f"SELECT to_regclass('{name}') IS NOT NULL"))

    async with Rig(tmp_path, on="postgresql") as rig:
        await (await rig.ven("a")).offer(PUMP)
        for age_d in (5000, 40, 0, -125):
            await store(rig, "a", PUMP, NOON - age_d * DAY, [1])
        await rig.clock.advance(30 * DAY)
        assert await rig.vtn._services.context.database.read(homes) == [
            *("readings_other", "readings_2026_01", "readings_2026_03", "readings_2026_07")
        ]
        await with_retention(rig, keep_readings=31)
        read = rig.vtn._services.context.database.read
        assert await read(homes) == ["readings_2026_03", "readings_2026_07"]
        assert not await read(partial(exists, "readings_2026_01"))


@pytest.mark.parametrize(
    ("ages", "words"),
    [
        ({"keep_readings": timedelta(0)}, "--keep-readings must be from 7d"),
        ({"roll_up_after": DAY}, "--roll-up-after must be from 7d"),
        ({"roll_up_after": 30 * DAY, "keep_readings": 10 * DAY}, "must be longer"),
    ],
)
def test_a_retention_that_would_lose_running_work_is_refused(ages, words):
    with pytest.raises(InputError, match=words):
        Settings(**ages)
