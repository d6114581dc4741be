"""Several workers in the tests' own process, behind a load balancer of the most awkward kind."""

from itertools import count

from flexadr.core.clock import SimulatedClock

_POLLS = ("/OadrPoll", "/events", "/programs")


async def in_step(*vtns):
    """Return once each has taken in what the others have told it."""
    for vtn in vtns:
        vtn._services.tell_peers()
        await vtn._services.context.database.peers.hand_over()
    for vtn in vtns:
        await vtn._services.context.database.peers.catch_up()


class WorkersClock(SimulatedClock):
    """News between workers takes real time, so this lets it arrive before its own time goes on."""

    workers = ()

    async def settle(self):
        await super().settle()
        if len(self.workers) > 1:
            await in_step(*self.workers)
            await super().settle()
            await in_step(*self.workers)


def balancer(workers, *, patient):
    """An aiohttp client middleware that sends each request for the first worker to the next one.

    If it is `patient`, a poll and the operator's reading wait for news that is under way.
    """
    turns = count(1)

    async def balance(request, send):
        if str(request.url.origin()) == workers[0].url:
            is_poll = request.url.path.endswith(_POLLS) and "/api/" not in request.url.path
            if patient and (is_poll or (request.method == "GET" and "/api/" in request.url.path)):
                await in_step(*workers)
            port = int(workers[next(turns) % len(workers)].url.rpartition(":")[2])
            request.url = request.url.with_port(port)
        return await send(request)

    return balance
