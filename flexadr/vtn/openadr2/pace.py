"""How fast a fleet's event is handed out: no faster than this worker can take the answers.

Each VEN that gets the event answers it and polls again, at several times the cost of its poll. A
queue of those would delay every VEN, so once the worker is behind, fewer get it in each beat.
"""

import asyncio
import math

_BEAT_S = 0.025  # real seconds: they are about the process
_LATE_S = 0.02
_MOST_OPEN_ANSWERS = 300
_FEWEST_PER_BEAT, _MORE_PER_BEAT, _KEPT_WHEN_BEHIND = 5, 2, 0.7
_IDLE_BEATS = 40


class Pace:
    """There is no limit until it is first behind, nor after a second in which nobody has asked.

    `open_answers` is for the caller to keep: those that wait for their commit.
    """

    def __init__(self) -> None:
        self.open_answers = 0
        self._allowed, self._handed = math.inf, 0
        self._beats_left, self._was_late = 0, False

    def has_room(self) -> bool:
        if not self._beats_left:
            self._allowed, self._handed, self._was_late = math.inf, 0, False
            self._await_beat()
        self._beats_left = _IDLE_BEATS
        return self._handed < self._allowed

    def note_handed(self) -> None:
        self._handed += 1

    def _await_beat(self) -> None:
        loop = asyncio.get_running_loop()
        loop.call_later(_BEAT_S, self._beat, loop.time())

    def _beat(self, began_s: float) -> None:
        took_s = asyncio.get_running_loop().time() - began_s
        is_late = took_s > _BEAT_S + _LATE_S  # one alone may be a mere pause
        if (is_late and self._was_late) or self.open_answers > _MOST_OPEN_ANSWERS:
            managed = min(self._allowed, self._handed * _BEAT_S / max(took_s, _BEAT_S))
            self._allowed = max(_FEWEST_PER_BEAT, _KEPT_WHEN_BEHIND * managed)
        else:
            self._allowed += _MORE_PER_BEAT
        self._handed, self._beats_left, self._was_late = 0, self._beats_left - 1, is_late
        if self._beats_left:
            self._await_beat()
