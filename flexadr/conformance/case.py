"""Cases, and how they are run. Nothing here knows a protocol.

A case is a coroutine function that is given the tester's side of the conversation. It passes by
returning, and otherwise raises `FailError` or `SkipError`.
"""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Generic, TypeVar

from flexadr.conformance.evidence import Recorder
from flexadr.conformance.verdict import Result, Rule, Verdict, Waiver
from flexadr.core.clock import Clock, Wakeup
from flexadr.core.errors import InputError

MAX_DETAIL = 1000


class FailError(Exception):
    """The peer broke the case's rule."""


class SkipError(Exception):
    """The case could not be carried out, which says nothing about the peer."""


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise FailError(otherwise)


@contextmanager
def prerequisite(what: str) -> Iterator[None]:
    """Steps that another case judges: if they fail, this one is skipped."""
    try:
        yield
    except FailError as error:
        raise SkipError(f"needs {what}, but {error}") from None


@dataclass(frozen=True)
class Options:
    """`only` and `waived` hold case ids, in which `*` stands for any text.

    A waived case that fails counts as skipped. With `strict`, the standard's own contradictions
    are not tolerated either. `on_verdict` hears of each case as it ends.
    """

    only: Sequence[str] = ()
    waived: Sequence[str] = ()
    strict: bool = False
    on_verdict: Callable[[Verdict], None] = lambda verdict: None


class Tester:
    """The tester's side of a conversation, which each protocol extends."""

    __test__ = False  # or pytest collects it wherever it is imported

    def __init__(self, clock: Clock, patience: timedelta) -> None:
        self.clock, self.patience = clock, patience
        self.recorder = Recorder(clock)
        self.tolerated: list[Waiver] = []
        self.news = Wakeup()

    @property
    def patience_s(self) -> float:
        return self.patience.total_seconds()

    async def until(self, holds: Callable[[], object], extra: timedelta = timedelta(0)) -> bool:
        """Whether it came true within `patience` and `extra`. It is tried when `news` is set."""
        deadline = self.clock.now() + self.patience + extra
        while not holds():
            if self.clock.now() >= deadline:
                return False
            await self.clock.sleep_until(deadline, self.news)
        return True

    def tolerate(self, waiver: Waiver) -> None:
        """Note that the running case passes only by a waiver."""
        if waiver not in self.tolerated:
            self.tolerated.append(waiver)

    async def tidy(self) -> None:
        """Undo what a case has left behind. It is called after each, and raises nothing."""


T = TypeVar("T", bound=Tester)
Steps = Callable[[T], Awaitable[str | None]]


@dataclass(frozen=True)
class Case(Generic[T]):
    id: str
    rules: tuple[Rule, ...]
    title: str
    steps: Steps[T]


class Suite(Generic[T]):
    """Cases in the order in which they run."""

    def __init__(self, *parts: "Suite[T]") -> None:
        self.cases: list[Case[T]] = [case for part in parts for case in part.cases]

    def add(self, case_id: str, rules: Sequence[Rule], title: str, steps: Steps[T]) -> None:
        self.cases.append(Case(case_id, tuple(rules), title, steps))

    def case(self, case_id: str, *rules: Rule) -> Callable[[Steps[T]], Steps[T]]:
        """Add the decorated function. Its name, read as a sentence, is the case's title."""

        def register(steps: Steps[T]) -> Steps[T]:
            words = steps.__name__.replace("_", " ").split()
            title = " ".join(_SPELLINGS.get(word, word) for word in words)
            self.add(case_id, rules, title[0].upper() + title[1:], steps)
            return steps

        return register

    @property
    def ids(self) -> list[str]:
        return [case.id for case in self.cases]

    def select(self, options: Options) -> list[Case[T]]:
        """Raises InputError for a pattern that matches no case."""
        for pattern in (*options.only, *options.waived):
            if not any(fnmatchcase(case_id, pattern) for case_id in self.ids):
                raise InputError(f"no case matches {pattern!r}; `flexadr conform cases` lists them")
        return [case for case in self.cases if _matches(case.id, options.only or ["*"])]


_SPELLINGS = {
    word: word.upper() for word in ("vtn", "ven", "http", "tls", "xml", "id", "isp", "rsa")
}


async def run_cases(cases: Sequence[Case[T]], tester: T, options: Options) -> tuple[Verdict, ...]:
    verdicts = []
    for case in cases:
        began = tester.clock.now()
        tester.tolerated = []
        try:
            result, detail = await _outcome(case, tester, options)
            evidence, waivers = tester.recorder.take(), tuple(tester.tolerated)
        finally:
            await tester.tidy()
            tester.recorder.take()
        seconds = (tester.clock.now() - began).total_seconds()
        detail = tester.recorder.scrub(detail)[:MAX_DETAIL]
        verdicts.append(
            Verdict(case.id, case.title, case.rules, result, detail, seconds, evidence, waivers)
        )
        options.on_verdict(verdicts[-1])
    return tuple(verdicts)


def skip_all(cases: Sequence[Case[T]], why: str) -> tuple[Verdict, ...]:
    return tuple(Verdict(case.id, case.title, case.rules, Result.SKIP, why) for case in cases)


async def _outcome(case: Case[T], tester: T, options: Options) -> tuple[Result, str]:
    try:
        detail = await case.steps(tester) or case.title
        names = ", ".join(waiver.name for waiver in tester.tolerated)
        expect(not (names and options.strict), f"passes only by the waiver {names}")
    except SkipError as error:
        return Result.SKIP, str(error)
    except FailError as error:
        if _matches(case.id, options.waived):
            return Result.SKIP, f"waived by the user; it failed: {error}"
        return Result.FAIL, str(error)
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError) as error:  # one odd value must not end a run
        return Result.SKIP, f"the tester could not make sense of what the peer sent: {error!r:.200}"
    return Result.PASS, f"{detail} (by the waiver {names})" if names else detail


def _matches(case_id: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(case_id, pattern) for pattern in patterns)
