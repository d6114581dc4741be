"""Whether a VTN may send an event: the schema's demands, and the rules beyond it."""

from flexadr.core.event import Event
from flexadr.profiles.openadr2.distribution import check_expressible
from flexadr.profiles.openadr2.targets import check_device_classes


def check_sendable(event: Event, profile: str = "2.0b") -> None:
    """Raises `InputError` with the reason if not."""
    for signal in event.signals:
        check_device_classes(signal.device_classes)  # rule 111
    check_expressible(event, profile)
