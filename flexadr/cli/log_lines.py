"""A log record as one line of text or of JSON, without secrets."""

import json
import logging
import os
import re
from collections.abc import Callable
from datetime import UTC, datetime

_HIDDEN = "***"
_SECRET_VARIABLE = re.compile(r"FLEXADR_\w*(TOKEN|PASSWORD|SECRET)")
_SHORTEST_SECRET = 8  # hiding a shorter one would garble other words, and so give it away
# flexadr logs none of these. They are for what another library, or a peer's words, may bring.
_BEFORE_SECRET = re.compile(
    r"(://[^\s/:@]{0,200}:)[^\s/]{1,500}(?=@)"
    r"|(\b(?:Bearer|Basic) )[\w.~+/=-]{16,}"
    r"|(\b(?:\w{0,20}(?:password|secret|token)|link)=)[^\s&'\"]+"
)


def without_secrets(text: str) -> str:
    for secret in _secrets_in_environment():
        text = text.replace(secret, _HIDDEN)
    return _BEFORE_SECRET.sub(lambda found: (found[1] or found[2] or found[3]) + _HIDDEN, text)


def _secrets_in_environment() -> list[str]:
    values = (os.environ[name].strip() for name in os.environ if _SECRET_VARIABLE.fullmatch(name))
    return [each for each in values if len(each) >= _SHORTEST_SECRET]


class TextLines(logging.Formatter):
    """A traceback follows its record, indented, so that no line of it passes for another."""

    def __init__(self, printable: Callable[[str], str]) -> None:
        super().__init__()
        self._printable = printable

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        lines = [
            f"{time:%Y-%m-%dT%H:%M:%SZ} {record.levelname} {record.name}: {record.getMessage()}"
        ]
        if record.exc_info:
            lines += self.formatException(record.exc_info).split("\n")
        return "\n  ".join(self._printable(without_secrets(line)) for line in lines)


class JsonLines(logging.Formatter):
    """A record's `fields`, if it has any, become keys of their own."""

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time": time.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        safe = {key: without_secrets(v) if isinstance(v, str) else v for key, v in line.items()}
        return json.dumps(safe, default=str)
