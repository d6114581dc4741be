"""The SunSpec information models that we use, and how to find them on a device."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace

from flexadr.adapters.devices.link import DeviceError, UnreachableError
from flexadr.adapters.devices.modbus.registers import Register, Type

# Not SunSpec's own: the signed power that OutWRte and InWRte pin a battery to, charging positive.
STORAGE_POWER = "storage.W"

_BASES = (40000, 0, 50000)
_MARK = [0x5375, 0x6E53]  # "SunS"
_END, _MAX_MODELS = 0xFFFF, 100
_INVERTERS, _FLOAT_INVERTERS = (101, 102, 103), (111, 112, 113)
_METERS, _FLOAT_METERS = (201, 202, 203, 204), (211, 212, 213, 214)

# For each field, the models that have it, its offset after the header, its type, and the offset
# of its scale factor.
_Place = tuple[tuple[int, ...], int, Type, int | None]
FIELDS: dict[str, tuple[_Place, ...]] = {
    "inverter.W": (
        (_INVERTERS, 12, "int16", 13),
        (_FLOAT_INVERTERS, 20, "float32", None),
        ((701,), 8, "int16", 114),
    ),
    "inverter.Hz": (
        (_INVERTERS, 14, "uint16", 15),
        (_FLOAT_INVERTERS, 22, "float32", None),
        ((701,), 15, "uint32", 113),
    ),
    "inverter.DCV": ((_INVERTERS, 27, "uint16", 28), (_FLOAT_INVERTERS, 34, "float32", None)),
    "inverter.DCW": ((_INVERTERS, 29, "int16", 30), (_FLOAT_INVERTERS, 36, "float32", None)),
    "meter.W": ((_METERS, 16, "int16", 20), (_FLOAT_METERS, 26, "float32", None)),
    "meter.Hz": ((_METERS, 14, "int16", 15), (_FLOAT_METERS, 24, "float32", None)),
    "controls.WMaxLimPct": (((123,), 3, "uint16", 21),),
    "controls.WMaxLimPct_RvrtTms": (((123,), 5, "uint16", None),),
    "controls.WMaxLim_Ena": (((123,), 7, "uint16", None),),
    "storage.WChaMax": (((124,), 0, "uint16", 16),),
    "storage.StorCtl_Mod": (((124,), 3, "uint16", None),),
    "storage.ChaState": (
        ((124,), 6, "uint16", 20),
        ((802,), 9, "uint16", 54),
        ((713,), 2, "uint16", 6),
    ),
    "storage.OutWRte": (((124,), 10, "int16", 23),),
    "storage.InWRte": (((124,), 11, "int16", 23),),
    "storage.InOutWRte_RvrtTms": (((124,), 13, "uint16", None),),
    "storage.ChaGriSet": (((124,), 15, "uint16", None),),
    "battery.W": (((802,), 45, "int16", 61),),
}


async def find_models(read: Callable[[range], Awaitable[Sequence[int]]]) -> dict[int, int]:
    """The address after each model's header; of two alike, the first. Raises `DeviceError`."""
    for base in _BASES:
        try:
            if list(await read(range(base, base + 2))) == _MARK:
                break
        except UnreachableError:
            raise
        except DeviceError:
            continue
    else:
        raise DeviceError("it shows no SunSpec mark; check unit_id, and that SunSpec is on")
    models: dict[int, int] = {}
    address = base + 2
    for _ in range(_MAX_MODELS):
        try:
            model, length = await read(range(address, address + 2))
        except UnreachableError:
            raise
        except DeviceError:  # some devices leave the end mark out
            break
        if model in (0, _END) or address + length + 4 > 0x10000:
            break
        models.setdefault(model, address + 2)
        address += 2 + length
    return models


def locate(field: str, models: Mapping[int, int]) -> Register:
    """Raises `DeviceError` if the device has no model with that field."""
    for numbers, offset, kind, scale in FIELDS[field]:
        for start in (models[number] for number in numbers if number in models):
            register = Register(start + offset, kind, sentinels=True)
            return register if scale is None else replace(register, scale_address=start + scale)
    has = ", ".join(map(str, models)) or "none"
    raise DeviceError(f"none of its SunSpec models ({has}) has {field}")
