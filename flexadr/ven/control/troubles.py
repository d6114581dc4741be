"""What is wrong with a running site or community, so that each thing is logged once."""

import logging

from flexadr.core.errors import FlexadrError

log = logging.getLogger("flexadr.ven")


class Troubles:
    def __init__(self) -> None:
        self._causes: dict[str, str] = {}

    def note(self, subject: str, outcome: str, error: Exception | None) -> bool:
        """Log a failure or, without an `error`, the recovery from one. Says whether it is new."""
        cause = "" if error is None else str(error) or type(error).__name__
        if self._causes.get(subject, "") == cause:
            return False
        if error is None:
            del self._causes[subject]
            log.info("%s", outcome)
        else:
            self._causes[subject] = cause
            is_expected = isinstance(error, FlexadrError | OSError)
            log.error("%s: %s", outcome, cause, exc_info=None if is_expected else error)
        return True
