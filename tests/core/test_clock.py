import asyncio
from datetime import UTC, datetime

from flexadr.core.clock import SimulatedClock, SystemClock, Wakeup
from flexadr.core.times import DAY, HOUR, MINUTE

NOON = datetime(2026, 3, 5, 12, tzinfo=UTC)


async def test_simulated_time_stands_still_while_a_task_works():
    clock, seen = SimulatedClock(NOON), []

    async def work():
        for _ in range(3):
            await clock.sleep(20 * MINUTE)
            await asyncio.to_thread(sum, range(100_000))
            seen.append(clock.now() - NOON)

    clock.start(work(), "work")
    await clock.advance(DAY)
    assert seen == [20 * MINUTE, 40 * MINUTE, HOUR]
    assert clock.now() == NOON + DAY


async def test_a_wakeup_hands_work_over_within_the_same_instant():
    clock, wakeup, seen = SimulatedClock(NOON), Wakeup(), []

    async def ring():
        await clock.sleep(MINUTE)
        wakeup.set()

    async def listen():
        await clock.sleep_until(None, wakeup)
        await asyncio.to_thread(sum, range(100_000))
        seen.append(clock.now())

    clock.start(listen(), "listen")
    clock.start(ring(), "ring")
    await clock.advance(HOUR)
    assert seen == [NOON + MINUTE]


async def test_a_wakeup_set_while_awake_is_not_lost():
    clock, wakeup = SystemClock(), Wakeup()
    wakeup.set()
    sleep = asyncio.create_task(clock.sleep(DAY, wakeup))
    done, _ = await asyncio.wait([sleep], timeout=20)
    assert done == {sleep}


async def test_a_sleep_ends_when_the_hosts_clock_is_set_back_or_past_its_end():
    class Settable(SystemClock):
        _RECHECK_S, error = 0.01, 0 * HOUR

        def now(self):
            return super().now() + self.error

    for jump, ends in ((-HOUR, True), (DAY, True), (MINUTE, False), (-MINUTE / 60, False)):
        clock = Settable()
        timed, endless = map(asyncio.create_task, (clock.sleep(HOUR), clock.sleep_until(None)))
        await asyncio.sleep(0)
        clock.error = jump
        done, waiting = await asyncio.wait([timed, endless], timeout=0.1)
        assert done == ({timed} if ends else set())
        for task in waiting:
            task.cancel()
