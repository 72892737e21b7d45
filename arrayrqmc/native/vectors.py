"""Write a function of one float once, and get versions of it for whole vectors.

LLVM vectorizes a branch by computing both sides for every lane. A function that comes with its
own vector versions can instead skip a costly side whenever no lane needs it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types

from arrayrqmc.native.internals import add_attribute
from arrayrqmc.native.kernels import intrinsic

_WIDTHS = (2, 4, 8)
_DOUBLE = ir.DoubleType()


class Lanes:
    """A float, or a vector of them, in code that is being emitted."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self._count = getattr(value.type, "count", None)

    def _type(self, lane: Any) -> Any:
        return ir.VectorType(lane, self._count) if self._count else lane

    def _constant(self, lane: Any, number: float) -> Any:
        return self._type(lane)([number] * self._count if self._count else number)

    def _operand(self, other: "Lanes | float") -> Any:
        return other.value if isinstance(other, Lanes) else self._constant(_DOUBLE, other)

    def _apply(self, operation: str, other: "Lanes | float") -> "Lanes":
        emit = getattr(self.builder, operation)
        return Lanes(self.builder, emit(self.value, self._operand(other)))

    def _call(self, name: str, *operands: "Lanes | float") -> "Lanes":
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(operands))
        full = f"llvm.{name}.{f'v{self._count}' if self._count else ''}f64"
        module = self.builder.module
        function = module.globals.get(full) or ir.Function(module, kind, full)
        return Lanes(self.builder, self.builder.call(function, list(map(self._operand, operands))))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fadd", other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fsub", other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._apply("fmul", other)

    def __truediv__(self, other: "Lanes") -> "Lanes":
        return self._apply("fdiv", other)

    def fma(self, factor: "Lanes | float", term: "Lanes | float") -> "Lanes":
        """The fused multiply-add ``self * factor + term``."""
        return self._call("fmuladd", self, factor, term)

    def sqrt(self) -> "Lanes":
        return self._call("sqrt", self)

    def polynomial(self, coefficients: Sequence["Lanes | float"]) -> "Lanes":
        """The value here of a polynomial of degree 3 or more, given highest degree first.

        The even and the odd terms each go by Horner's rule. As one long chain of multiply-adds it
        would leave the processor waiting; as a tree it would take more instructions.
        """
        square = self * self
        odd = functools.reduce(square.fma, coefficients[-2::-2][::-1])
        even = functools.reduce(square.fma, coefficients[-1::-2][::-1])
        return self.fma(odd, even)

    def split(self, low: int) -> tuple["Lanes", "Lanes"]:
        """A mantissa from the float with bits `low` up to twice that, and its exponent of two."""
        builder, word = self.builder, ir.IntType(64)
        bits = builder.bitcast(self.value, self._type(word))
        places = self._constant(word, 52)
        exponent = builder.ashr(builder.sub(bits, self._constant(word, low)), places)
        rest = builder.sub(bits, builder.shl(exponent, places))
        mantissa = builder.bitcast(rest, self.value.type)
        short = builder.trunc(exponent, self._type(ir.IntType(32)))  # AVX2 converts only these
        return Lanes(builder, mantissa), Lanes(builder, builder.sitofp(short, self.value.type))

    def scaled(self, rounded: "Lanes") -> "Lanes":
        """This times 2**k, where the low bits of `rounded` hold the integer k."""
        builder, word = self.builder, ir.IntType(64)
        bits, power = (builder.bitcast(x.value, self._type(word)) for x in (self, rounded))
        total = builder.add(bits, builder.shl(power, self._constant(word, 52)))
        return Lanes(builder, builder.bitcast(total, self.value.type))

    def test(self, comparison: str, number: float) -> Any:
        return self.builder.fcmp_ordered(comparison, self.value, self._operand(number))

    def choose(self, test: Any, yes: "Lanes | float", no: "Lanes | float") -> "Lanes":
        return Lanes(self.builder, self.builder.select(test, self._operand(yes), self._operand(no)))

    def return_if_all(self, test: Any) -> None:
        """Make this the function's result if the test holds in every lane."""
        builder, mask = self.builder, ir.IntType(self._count or 1)
        everywhere = builder.icmp_signed("==", builder.bitcast(test, mask), mask(-1))
        with builder.if_then(everywhere, likely=True):
            builder.ret(self.value)


def _define(module: Any, name: str, kind: Any, body: Callable[[Lanes], Lanes]) -> Any:
    function = ir.Function(module, ir.FunctionType(kind, [kind]), name)
    function.linkage = "weak_odr"  # numba's linker drops any other kind that nothing calls yet
    for attribute in ("noinline", "nounwind", "readnone", "willreturn", "speculatable"):
        add_attribute(function, attribute)
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(body(Lanes(builder, function.args[0])).value)
    return function


def vector_function(body: Callable[[Lanes], Lanes]) -> Callable[[float], float]:
    """A function of one float for compiled code, which a vectorized loop calls once a vector."""
    name = f"arrayrqmc{body.__name__}"

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        module = builder.module
        if name not in module.globals:
            for width in _WIDTHS:
                _define(module, f"{name}{width}", ir.VectorType(_DOUBLE, width), body)
            variants = ",".join(f"_ZGV_LLVM_N{width}v_{name}({name}{width})" for width in _WIDTHS)
            scalar = _define(module, name, _DOUBLE, body)
            add_attribute(scalar, f'"vector-function-abi-variant"="{variants}"')
        return builder.call(module.globals[name], values)

    return intrinsic(lambda typing_context, x: (types.float64(types.float64), emit))


def plain_function(body: Callable[[Lanes], Lanes]) -> Callable[[float], float]:
    """One that is so short that it is better written into its caller's loop."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return body(Lanes(builder, values[0])).value

    return intrinsic(lambda typing_context, x: (types.float64(types.float64), emit))
