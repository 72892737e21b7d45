"""Which check goes beside which operation."""

import operator
from typing import Any

import numpy as np
from numba import types

from arrayrqmc.compiler.semantics import checks
from arrayrqmc.compiler.semantics.flow import COMPARISONS, TO_INTEGER, holds, is_from_math
from arrayrqmc.compiler.semantics.operations import Operation, Variable, Writer, describe

SUMS = (operator.add, operator.sub)
PRODUCTS = (operator.mul, operator.pow, operator.lshift, np.square, np.prod, np.cumprod)

_SYMBOLS = {
    operator.add: "+",
    operator.sub: "-",
    operator.mul: "*",
    operator.pow: "**",
    operator.lshift: "<<",
}


class Guard:
    """Writes the checks of one operation, before and after it."""

    def __init__(
        self, step: Operation, state: Any, numpy: set[str], before: Writer, after: Writer
    ) -> None:
        self._step, self._before, self._after = step, before, after
        self._place = describe(before.location, state.func_id.func_name)
        self._kinds = [types.unliteral(state.typemap[each.name]) for each in step.operands]
        self._result = state.typemap[step.target.name]
        typed = zip(step.operands, self._kinds, strict=True)
        self._numpy_kinds = [kind for operand, kind in typed if operand.name in numpy]
        self._is_numpy = step.target.name in numpy
        self.can_refuse = False

    def _require(self, writer: Writer, condition: Variable) -> None:
        writer.call(checks.requirement(checks.NeedsPython, self._place), condition)

    def _check_operands(self, check: Any, *operands: Variable) -> None:
        self._require(self._before, self._before.call(check, *operands))

    def _check_result(self, check: Any, *others: Variable) -> None:
        self._require(self._after, self._after.call(check, self._step.target, *others))

    def _all(self, *classes: Any) -> bool:
        return all(isinstance(kind, classes) for kind in self._kinds)

    def _magnitude(self, variable: Variable, kind: Any) -> Variable:
        check = checks.largest_magnitude if isinstance(kind, types.Array) else checks.magnitude
        return self._before.call(check, variable)

    def _is_below(self, size: Variable, bits: int) -> Variable:
        limit = self._before.constant(checks.integer_limit(bits))
        return self._before.apply(operator.lt, size, limit)

    def _size_of_result(self) -> Variable:
        """How large an integer result is, or can be, found in floats."""
        write, function = self._before, self._step.function
        first, *rest = self._step.operands
        if function in SUMS:
            return write.apply(operator.add, *map(self._magnitude, [first, rest[0]], self._kinds))
        if function is operator.lshift:
            function = operator.mul
            rest = [write.apply(operator.pow, write.constant(2.0), rest[0])]
        if function in _SYMBOLS:
            result = write.apply(function, write.as_float(first), rest[0])
        else:
            result = write.call(function, write.as_float(first))
        return self._magnitude(result, self._result if function is not np.prod else None)

    def integers(self) -> None:
        """No signed integer may wrap around. Unsigned ones are meant to, as in a hash."""
        function, operands = self._step.function, self._step.operands
        if not holds(self._result, types.Integer):
            return
        scalars = self._all(types.Integer, types.Boolean)
        if scalars and function in (operator.lshift, operator.rshift):
            self._check_operands(checks.is_shift, operands[1])
        if scalars and function is operator.pow:
            zero = self._before.constant(0)
            self._require(self._before, self._before.apply(operator.ge, operands[1], zero))
        converts = function in TO_INTEGER or isinstance(function, types.Integer)
        if converts and self._all(types.Float):
            size = self._magnitude(operands[0], None)
            self._require(self._before, self._is_below(size, self._result.bitwidth))
        if (
            function not in SUMS + PRODUCTS
            or not getattr(self._result, "dtype", self._result).signed
        ):
            return
        if self._is_numpy and types.uint64 not in self._kinds:
            self._refuse_overflow()
        elif function in SUMS:
            self._check_operands(checks.can_add, *operands)
        else:
            self._require(self._before, self._is_below(self._size_of_result(), 64))

    def _refuse_overflow(self) -> None:
        function = self._step.function
        # NumPy keeps a narrow type, such as int32, when the other operand is a Python integer.
        narrow = self._numpy_kinds if function in _SYMBOLS and function not in SUMS else []
        widths = [getattr(getattr(kind, "dtype", kind), "bitwidth", 64) for kind in narrow]
        bits = max(widths, default=64) if all(holds(k, types.Integer) for k in narrow) else 64
        bits += any(not getattr(getattr(kind, "dtype", kind), "signed", True) for kind in narrow)
        name = _SYMBOLS.get(function) or function.__name__
        message = f"{name} overflows NumPy's {bits}-bit integers in {self._place}"
        condition = self._is_below(self._size_of_result(), min(bits, 64))
        self._before.call(checks.requirement(checks.NumPyOverflow, message), condition)
        self.can_refuse = True

    def integers_in_floats(self, rounded: bool) -> None:
        """An operation that Python does on integers is done on floats here."""
        function, operands = self._step.function, self._step.operands
        if function in SUMS + COMPARISONS:
            combine = function if function in SUMS else operator.sub
            result = self._before.apply(combine, *operands)
            self._check_operands(checks.keeps_digits, result, *operands)
        elif function in PRODUCTS:
            self._check_result(checks.is_finite if rounded else checks.is_exact)
        elif function in (operator.mod, operator.floordiv):
            self._check_operands(checks.is_exact, operands[0])

    def floats(self) -> None:
        """Python raises where C gives NaN or infinity, and has its own `round`, `min` and `max`."""
        function, operands = self._step.function, self._step.operands
        if not (isinstance(self._result, types.Float) and self._all(types.Number, types.Boolean)):
            return
        if is_from_math(function) or function is operator.pow:
            self._check_result(checks.is_in_domain, operands[0])
        elif function is round and len(operands) == 2:
            self._check_operands(checks.rounds_alike, *operands)
        elif function in (min, max):
            for operand, kind in zip(operands, self._kinds, strict=True):
                if isinstance(kind, types.Float):
                    self._check_operands(checks.is_number, operand)
        elif function in (operator.mod, operator.floordiv):
            # A float this large may be an integer in Python, with digits that the float lacks.
            self._check_operands(checks.is_exact, operands[0])

    def truth_values(self) -> None:
        """numba adds them as Python does and inverts them as NumPy does; the other two differ."""
        function, write = self._step.function, self._before
        if not self._all(types.Boolean):
            return
        if self._is_numpy and function is operator.add:
            both = write.apply(operator.and_, *self._step.operands)
            self._require(write, write.apply(operator.eq, both, write.constant(False)))
        elif function in ((operator.sub, operator.neg) if self._is_numpy else (operator.invert,)):
            self._require(write, write.constant(False))

    def overlaps(self) -> None:
        """An update in place, such as ``y[1:] += y[:-1]``, must not read what it has written."""
        expression = self._step.expression
        if expression.op == "inplace_binop" and self._all(types.Array) and self._kinds[1].mutable:
            expression.rhs = self._before.call(checks.apart_from, *self._step.operands)
