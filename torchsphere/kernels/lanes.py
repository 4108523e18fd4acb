"""SIMD vectors as Python values: arithmetic on them emits LLVM IR, and can be differentiated.

A kernel's formulas are written once, as ordinary expressions in `Lanes`. `pullback` emits their
reverse-mode derivative, so no layer has a hand-derived gradient.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

from llvmlite import ir

_serial = itertools.count()
_FUSE = ("contract",)  # fused multiply-add, but none of the unsafe rewrites of fast-math


class Lanes:
    """A vector of floats, with what is needed to send a cotangent back to its operands."""

    def __init__(
        self, builder: ir.IRBuilder, value: ir.Value, *operands: tuple[Lanes, Adjoint]
    ) -> None:
        self.builder, self.value, self.operands = builder, value, operands
        self.serial = next(_serial)

    def like(self, other: Lanes | float) -> Lanes:
        """`other` itself, or a constant of this type."""
        if isinstance(other, Lanes):
            return other
        return Lanes(self.builder, _constant(self.value.type, float(other)))

    def __add__(self, other: Lanes | float) -> Lanes:
        other = self.like(other)
        value = self.builder.fadd(self.value, other.value, flags=_FUSE)
        return Lanes(self.builder, value, (self, lambda g: g), (other, lambda g: g))

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self + -other

    def __rsub__(self, other: float) -> Lanes:
        return -self + other

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value), (self, lambda g: -g))

    def __mul__(self, other: Lanes | float) -> Lanes:
        factor = self.like(other)
        value = self.builder.fmul(self.value, factor.value, flags=_FUSE)
        return Lanes(self.builder, value, (self, lambda g: g * factor), (factor, self.__mul__))

    def __truediv__(self, other: Lanes) -> Lanes:
        # Quotients that share a denominator, their gradients included, then share one division.
        return self * other.reciprocal()

    __radd__ = __add__
    __rmul__ = __mul__

    def __gt__(self, other: Lanes | float) -> ir.Value:
        return self.builder.fcmp_ordered(">", self.value, self.like(other).value)

    def reciprocal(self) -> Lanes:
        value = self.builder.fdiv(self.like(1).value, self.value)
        result: Lanes = Lanes(self.builder, value, (self, lambda g: -(g * result) * result))
        return result

    def sqrt(self) -> Lanes:
        value = self._intrinsic("sqrt")
        result: Lanes = Lanes(self.builder, value, (self, lambda g: 0.5 * g / result))
        return result

    def at_least(self, floor: Lanes | float) -> Lanes:
        """The larger of the two, NaN kept. The floor receives no gradient."""
        floor = Lanes(self.builder, self.like(floor).value)
        return where(floor > self, floor, self)

    def at_most(self, ceiling: float) -> Lanes:
        return where(self > ceiling, self.like(ceiling), self)

    def exp(self) -> Lanes:
        """eˣ for an x whose result is a normal number."""
        power = Lanes(self.builder, (self * math.log2(math.e))._intrinsic("rint"))
        # ln 2 in two parts, the first with few bits, keeps the reduction exact.
        rest = self - power * 0.693359375 + power * 2.121944400546905827679e-4
        terms = 8 if self._is_single else 14
        series = rest._polynomial([1 / math.factorial(k) for k in range(terms)])
        value = (series * power._power_of_two()).value
        result: Lanes = Lanes(self.builder, value, (self, lambda g: g * result))
        return result

    def frexp(self) -> tuple[Lanes, Lanes]:
        """m in [1, 2) and e with m·2ᵉ equal to this positive number. Not differentiable."""
        builder, (integers, digits, bias) = self.builder, self._encoding
        field = builder.lshr(builder.bitcast(self.value, integers), _constant(integers, digits))
        inverse = builder.shl(
            builder.sub(_constant(integers, 2 * bias), field), _constant(integers, digits)
        )
        narrow = builder.trunc(field, ir.VectorType(ir.IntType(32), integers.count))
        exponent = Lanes(builder, builder.sitofp(narrow, self.value.type)) - bias
        return self * Lanes(builder, builder.bitcast(inverse, self.value.type)), exponent

    def log(self, exponent: Lanes | float = 0.0) -> Lanes:
        """log(x·2^exponent). Not differentiable."""
        mantissa, power = self.frexp()
        high = mantissa > math.sqrt(2)
        mantissa, power = where(high, 0.5 * mantissa, mantissa), where(high, power + 1, power)
        s = (mantissa - 1) / (mantissa + 1)
        terms = 5 if self._is_single else 11
        artanh = s * (s * s)._polynomial([1 / (2 * k + 1) for k in range(terms)])
        return 2 * artanh + math.log(2) * (power + exponent)

    def sum(self) -> ir.Value:
        """The scalar sum over the lanes, by halving."""
        builder, value = self.builder, self.value
        while (half := value.type.count // 2) >= 1:
            low, high = (
                builder.shuffle_vector(value, value, indices(range(start, start + half)))
                for start in (0, half)
            )
            value = builder.fadd(low, high)
        return builder.extract_element(value, ir.IntType(32)(0))

    @property
    def _is_single(self) -> bool:
        return isinstance(self.value.type.element, ir.FloatType)

    @property
    def _encoding(self) -> tuple[ir.VectorType, int, int]:
        """The integer vector of the same size, the bits of the mantissa and the exponent's bias."""
        bits, digits, bias = (32, 23, 127) if self._is_single else (64, 52, 1023)
        return ir.VectorType(ir.IntType(bits), self.value.type.count), digits, bias

    def _power_of_two(self) -> Lanes:
        builder, (integers, digits, bias) = self.builder, self._encoding
        # Adding 2^digits leaves the biased exponent in the low bits.
        field = builder.bitcast((self + (2.0**digits + bias)).value, integers)
        bits = builder.shl(field, _constant(integers, digits))
        return Lanes(builder, builder.bitcast(bits, self.value.type))

    def _polynomial(self, coefficients: Sequence[float]) -> Lanes:
        result = self.like(coefficients[-1])
        for coefficient in reversed(coefficients[:-1]):
            result = result * self + coefficient
        return result

    def _intrinsic(self, name: str) -> ir.Value:
        kind, module = self.value.type, self.builder.module
        name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(kind, [kind]), name)
        return self.builder.call(module.globals[name], [self.value])


Adjoint = Callable[[Lanes], Lanes]


def _constant(kind: ir.VectorType, number: float) -> ir.Constant:
    return ir.Constant(kind, [kind.element(number)] * kind.count)


def indices(lanes: Iterable[int]) -> ir.Constant:
    """The mask of a shuffle."""
    mask = [ir.IntType(32)(lane) for lane in lanes]
    return ir.Constant(ir.VectorType(ir.IntType(32), len(mask)), mask)


def where(mask: ir.Value, yes: Lanes, no: Lanes) -> Lanes:
    return Lanes(
        yes.builder,
        yes.builder.select(mask, yes.value, no.value),
        (yes, lambda g: where(mask, g, g.like(0))),
        (no, lambda g: where(mask, g.like(0), g)),
    )


def lookup(key: Lanes, knots: Sequence[Lanes], row: Callable[[int], list[Lanes]]) -> list[Lanes]:
    """`row(k)` for the number k of increasing knots that `key` exceeds."""
    result = row(0)
    for k, knot in enumerate(knots, 1):
        beyond = key > knot
        result = [where(beyond, new, old) for new, old in zip(row(k), result, strict=True)]
    return result


class Input(Lanes):
    """A value whose cotangents are handed to `receive` as they arise, and so free a register."""

    def __init__(self, lanes: Lanes, receive: Callable[[Lanes], None]) -> None:
        super().__init__(lanes.builder, lanes.value)
        self.receive = receive


def pullback(seeds: Iterable[tuple[Lanes, Lanes]]) -> None:
    """Send the cotangents of some outputs back to every `Input` that they depend on."""
    cotangents: dict[Lanes, Lanes] = {}

    def send(node: Lanes, cotangent: Lanes) -> None:
        if isinstance(node, Input):
            node.receive(cotangent)
        else:
            cotangents[node] = cotangents[node] + cotangent if node in cotangents else cotangent

    for output, cotangent in seeds:
        send(output, cotangent)
    while cotangents:
        # Operands are older than their results, so the newest node has all its cotangents.
        node = max(cotangents, key=lambda lanes: lanes.serial)
        cotangent = cotangents.pop(node)
        for operand, adjoint in node.operands:
            if operand.operands or isinstance(operand, Input):
                send(operand, adjoint(cotangent))
