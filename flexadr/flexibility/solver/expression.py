"""Linear expressions with one value for each step of a plan."""

from dataclasses import dataclass

import numpy as np

from flexadr.core.timegrid import Floats, Ints

Numbers = float | Floats


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    """Per element, `constant` plus the sum over `terms` of coefficient times column."""

    terms: tuple[tuple[Ints, Floats], ...]
    constant: Floats

    # Makes `array * expression` call `__rmul__` instead of numpy's own broadcasting.
    __array_ufunc__ = None

    @classmethod
    def of(cls, values: Floats) -> "Expression":
        return cls((), values)

    @property
    def columns(self) -> Ints:
        """The columns of plain variables, as `Problem.variables` returns them."""
        ((columns, _),) = self.terms
        return columns

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Expression | Numbers") -> "Expression":
        if isinstance(other, Expression):
            return Expression(self.terms + other.terms, self.constant + other.constant)
        return Expression(self.terms, self.constant + other)

    def __mul__(self, factor: Numbers) -> "Expression":
        terms = tuple((columns, weights * factor) for columns, weights in self.terms)
        return Expression(terms, self.constant * factor)

    def __rmul__(self, factor: Numbers) -> "Expression":
        return self * factor

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __sub__(self, other: "Expression | Numbers") -> "Expression":
        return self + -other

    def __getitem__(self, index: slice | Ints) -> "Expression":
        terms = tuple((columns[index], weights[index]) for columns, weights in self.terms)
        return Expression(terms, self.constant[index])

    def delayed(self, before: float, steps: int = 1) -> "Expression":
        """The value `steps` earlier; `before` stands for the time before the plan."""
        source = np.arange(len(self)) - steps
        inside = (source >= 0).astype(np.float64)
        return self[np.maximum(source, 0)] * inside + before * (1 - inside)

    def recent_sum(self, steps: int) -> "Expression":
        """The sum over this step and those just before it, `steps` in all."""
        return sum((self.delayed(0.0, back) for back in range(1, min(steps, len(self)))), self)

    def value(self, solution: Floats) -> Floats:
        total = self.constant.copy()
        for columns, weights in self.terms:
            total += weights * solution[columns]
        return total
