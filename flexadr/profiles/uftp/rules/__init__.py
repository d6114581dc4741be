"""What a recipient checks once a message has passed its signature and the schema."""

from flexadr.profiles.uftp.rules.checking import check, check_repeat
from flexadr.profiles.uftp.rules.knowledge import Knowledge
from flexadr.profiles.uftp.rules.reasons import Finding, Reason, rejects

__all__ = ["Finding", "Knowledge", "Reason", "check", "check_repeat", "rejects"]
