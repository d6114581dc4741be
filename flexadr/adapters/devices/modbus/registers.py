"""Numbers in registers, and the requests that fetch them."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from flexadr.adapters.devices.link import DeviceError

Table = Literal["holding", "input", "coil", "discrete"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["big", "little"]
MAX_BLOCK = 125  # registers in one request

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d"}
_MAX_EXPONENT = 10


@dataclass(frozen=True, slots=True)
class Register:
    """The value is times ten to the power at `scale_address`. If it has `sentinels`, a type's
    extreme value means that the device does not implement it, as in SunSpec."""

    address: int
    type: Type = "uint16"
    table: Table = "holding"
    word_order: Order = "big"
    byte_order: Order = "big"
    scale_address: int | None = None
    bit: int | None = None
    sentinels: bool = False

    @property
    def size(self) -> int:
        return struct.calcsize(_CODES[self.type]) // 2

    @property
    def span(self) -> range:
        """A value and its scale factor come in one request, since they change together."""
        scale = self.address if self.scale_address is None else self.scale_address
        return range(min(self.address, scale), max(self.address + self.size, scale + 1))

    def decode(self, words: Sequence[int], start: int) -> float:
        """From a block that begins at the address `start`. Raises `DeviceError`."""
        own = self._ordered(words[self.address - start :][: self.size])
        [number] = struct.unpack(f">{_CODES[self.type]}", struct.pack(f">{self.size}H", *own))
        bits = 16 * self.size
        missing = 2**bits - 1 if self.type.startswith("u") else -(2 ** (bits - 1))
        if not math.isfinite(number) or (self.sentinels and number == missing):
            raise DeviceError(f"the device has no value at register {self.address}")
        if self.bit is not None:
            return float(int(number) >> self.bit & 1)
        return float(f"{number * self.factor(words, start):.12g}")

    def encode(self, value: float, factor: float) -> list[int]:
        """Raises `DeviceError` for a value that would wrap around."""
        number = value / factor
        try:
            packed = struct.pack(
                f">{_CODES[self.type]}", number if "float" in self.type else round(number)
            )
        except (struct.error, OverflowError):
            raise DeviceError(
                f"{number:g} does not fit {self.type}; check scale and sign"
            ) from None
        return self._ordered(struct.unpack(f">{self.size}H", packed))

    def factor(self, words: Sequence[int], start: int) -> float:
        if self.scale_address is None:
            return 1.0
        exponent = (words[self.scale_address - start] ^ 0x8000) - 0x8000
        if abs(exponent) > _MAX_EXPONENT:
            raise DeviceError(f"the device has no scale factor at register {self.scale_address}")
        return 10.0**exponent

    def _ordered(self, words: Sequence[int]) -> list[int]:
        if self.byte_order == "little":
            words = [word >> 8 | (word & 0xFF) << 8 for word in words]
        return list(words if self.word_order == "big" else reversed(words))


def blocks(registers: Iterable[Register]) -> list[tuple[range, list[Register]]]:
    """Neighbours share a request. A gap never does, since many devices refuse to read one."""
    found: list[tuple[range, list[Register]]] = []
    for register in sorted(set(registers), key=lambda each: (each.table, each.span.start)):
        span = register.span
        if found and found[-1][1][0].table == register.table:
            last, members = found[-1]
            joined = range(last.start, max(last.stop, span.stop))
            if span.start <= last.stop and len(joined) <= MAX_BLOCK:
                found[-1] = (joined, [*members, register])
                continue
        found.append((span, [register]))
    return found
