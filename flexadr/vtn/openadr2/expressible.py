"""Whether a VTN may send an event over 2.0b: the schema's demands, and the rules beyond it."""

from flexadr.core.errors import InputError
from flexadr.core.event import Event
from flexadr.profiles.openadr2.distribution import check_expressible

_DEVICE_CLASSES = (
    "Thermostat",
    "Strip_Heater",
    "Baseboard_Heater",
    "Water_Heater",
    "Pool_Pump",
    "Sauna",
    "Hot_tub",
    "Smart_Appliance",
    "Irrigation_Pump",
    "Managed_Commercial_and_Industrial_Loads",
    "Simple_Residential_On_Off_Loads",
    "Exterior_Lighting",
    "Interior_Lighting",
    "Electric_Vehicle",
    "Generation_Systems",
    "Load_Control_Switch",
    "Smart_Inverter",
    "EVSE",
    "RESU",
    "Energy_Management_System",
    "Smart_Energy_Module",
    "Storage",
)


def check_sendable(event: Event) -> None:
    """Raises `InputError` with the reason if not."""
    for signal in event.signals:
        for name in signal.device_classes:
            if name not in _DEVICE_CLASSES and not name.startswith("x-"):  # rule 111
                raise InputError(
                    f"OpenADR 2.0b has no device class {name!r}; "
                    f"use x-NAME or one of: {', '.join(_DEVICE_CLASSES)}"
                )
    check_expressible(event)
