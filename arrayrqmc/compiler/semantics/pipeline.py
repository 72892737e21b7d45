"""Compile one of a user's functions, with its checks."""

import dataclasses
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numba
from numba import types

from arrayrqmc.compiler.semantics import checks, flow
from arrayrqmc.compiler.semantics.guards import PRODUCTS, SUMS, Guard
from arrayrqmc.compiler.semantics.operations import Operation, Writer, describe, operation, rewrite
from arrayrqmc.compiler.semantics.sequences import return_tuples
from arrayrqmc.native import internals
from arrayrqmc.native.internals import numba_ir as ir
from arrayrqmc.native.kernels import intrinsic

#: Left unset, the error model would be inherited from the calling loop, where 1 / 0 is inf.
OPTIONS = {
    "boundscheck": True,
    "forceinline": True,
    "error_model": "python",
    **internals.NO_C_WRAPPER,
}


class CannotCompile(Exception):
    """The model must run interpreted; the message says why."""


@dataclass(frozen=True)
class Usage:
    """How a function is written and called, so far as that decides its checks.

    Attributes
    ----------
    jitted : bool
        The user compiled it, so it means what numba makes of it. Only its integers are checked.
    numpy_arguments : frozenset
        The positions and names of the arguments that may be NumPy's numbers.
    rounded_result : bool
        Whether the caller turns the result into a float.
    items_read : int
        If not 0, the result is to be so many numbers, which the caller only reads.
    """

    jitted: bool = False
    numpy_arguments: frozenset[int | str] = frozenset()
    rounded_result: bool = False
    items_read: int = 0


@dataclass
class Findings:
    """What compiling has shown of a function and of those that it calls."""

    usage: Usage
    signatures: tuple[Any, ...]
    has_integers: bool = False  # arithmetic on integers or truth values
    has_products: bool = False
    returns_numpy: bool = False
    can_refuse: bool = False  # whether it may raise `NumPyOverflow`
    truncates: bool = False  # whether it stores floats in an integer array
    variants: dict[Usage, Any] = field(default_factory=dict)


def findings(function: Any) -> Findings:
    """The findings of a function from `compile_function`, and blank ones of any other."""
    return getattr(function, "arrayrqmc_findings", None) or Findings(Usage(), ())


@intrinsic
def _huge_constant(typing_context: Any) -> Any:
    """Stands in for an integer that numba cannot hold, while its uses are worked out."""
    return types.int64(), None


class _CheckAssignments(internals.FunctionPass):  # type: ignore[misc]
    """Give each variable that may be read unassigned a flag, and check that at the reading."""

    _name = "arrayrqmc_check_assignments"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        reads = flow.unassigned_reads(state.func_ir)
        entry = state.func_ir.blocks[min(state.func_ir.blocks)]
        names = sorted(set().union(*reads.values()))
        flags = {name: entry.scope.redefine(f"{name}_is_assigned", entry.loc) for name in names}

        def edit(statement: Any, before: Writer, after: Writer) -> None:
            if statement is entry.body[0]:
                for flag in flags.values():
                    before.constant(False, flag)
            for name in sorted(reads.get(id(statement), ())):
                place = describe(statement.loc, state.func_id.func_name)
                before.call(checks.requirement(checks.NeedsPython, place), flags[name])
            if isinstance(statement, ir.Assign) and statement.target.name in flags:
                after.constant(True, flags[statement.target.name])

        return bool(names) and rewrite(state.func_ir, edit)


class _Checker:
    """Infers a function's types, moves integer arithmetic into floats, and adds the checks."""

    def __init__(self, state: Any) -> None:
        self._state = state
        self._findings: Findings = state.arrayrqmc_findings
        self._declared_result = state.return_type
        self._huge: dict[str, Any] = {}  # by variable, the constants that numba cannot hold
        self._on_integers: set[str] = set()  # the targets of what Python does on integers
        self._numpy: set[str] = set()
        self._rounded: set[str] = set()

    def run(self) -> None:
        state, usage = self._state, self._findings.usage
        if usage.items_read:
            return_tuples(state, usage.items_read)
        rewrite(state.func_ir, self._hide_huge_constant)
        self._infer_types()
        self._numpy = flow.numpy_values(
            state, usage.numpy_arguments, lambda callee: findings(callee).returns_numpy
        )
        self._rounded = flow.rounded_integers(state, self._numpy, usage.rounded_result)
        if rewrite(state.func_ir, self._retype) or self._huge:
            self._infer_types()
        self._note_stores()
        if rewrite(state.func_ir, self._guard):
            self._infer_types()

    def _infer_types(self) -> None:
        self._state.return_type = self._declared_result  # not the one inferred last time
        self._state.typingctx.refresh()  # for the checks that have just been defined
        internals.NopythonTypeInference().run_pass(self._state)

    def _kinds(self, step: Operation) -> list[Any]:
        return [self._state.typemap[operand.name] for operand in step.operands]

    def _hide_huge_constant(self, statement: Any, before: Writer, _: Writer) -> None:
        value: Any = getattr(statement, "value", None)
        is_constant = isinstance(value, ir.Const | ir.Global | ir.FreeVar)
        if is_constant and type(value.value) is int and not -(2**63) <= value.value < 2**63:
            self._huge[statement.target.name] = value
            statement.value = before.call(_huge_constant)
            self._huge[statement.value.name] = None

    def _retype(self, statement: Any, before: Writer, _: Writer) -> None:
        """Make the changes that alter types."""
        name = statement.target.name if isinstance(statement, ir.Assign) else None
        if name in self._huge:
            constant = self._huge[name]
            if constant is None or name in self._rounded:
                constant = ir.Const(float(constant.value) if constant else 0.0, statement.loc)
            statement.value = constant
        if not (step := operation(statement, self._state)):
            return
        if hasattr(step.function, "arrayrqmc_findings"):
            self._choose_variant(step, before)
        kinds = self._kinds(step)
        if not all(isinstance(kind, types.Integer | types.Boolean) for kind in kinds):
            return
        self._on_integers.add(step.target.name)
        self._findings.has_integers |= step.function in (*SUMS, *PRODUCTS, operator.invert)
        self._findings.has_products |= step.function in PRODUCTS
        if step.function not in (operator.mul, operator.pow) or name in self._numpy:
            return
        # 2**k is a float in Python if k is negative, so it has to be one here.
        is_power = step.function is operator.pow
        may_be_fraction = is_power and getattr(kinds[1], "literal_value", -1) < 0
        if name in self._rounded or may_be_fraction:
            left = before.as_float(step.operands[0])
            statement.value = ir.Expr.binop(step.function, left, step.operands[1], statement.loc)

    def _choose_variant(self, step: Operation, before: Writer) -> None:
        """Call a version of a helper that knows about this call, if that changes anything."""
        call = step.expression
        callee = findings(step.function)
        typemap = self._state.typemap
        given = [*enumerate(call.args), *dict(call.kws).items()]
        if call.vararg:
            given += [(len(call.args) + k, call.vararg) for k in range(len(self._kinds(step)[-1]))]
        numpy = frozenset(
            where
            for where, operand in given
            if operand.name in self._numpy and not isinstance(typemap[operand.name], types.Array)
        )
        chosen = variant(
            step.function,
            numpy_arguments=numpy if callee.has_integers else frozenset(),
            rounded_result=callee.has_products and step.target.name in self._rounded,
        )
        if chosen is not step.function:
            call.func = before.function(chosen)

    def _guard(self, statement: Any, before: Writer, after: Writer) -> None:
        own, state = self._findings, self._state
        if isinstance(statement, ir.Return):
            own.returns_numpy |= statement.value.name in self._numpy
        if not (step := operation(statement, state)):
            return
        callee, kinds = findings(step.function), self._kinds(step)
        if step.function in (operator.is_, operator.is_not) and not own.usage.jitted:
            singletons = types.NoneType | types.Omitted | types.Boolean | types.EnumMember
            if not any(isinstance(kind, singletons) for kind in kinds):
                raise CannotCompile(f"{state.func_id.func_name} compares objects with 'is'")
        guard = Guard(step, state, self._numpy, before, after)
        guard.integers()
        if step.target.name in self._on_integers and any(flow.holds(k, types.Float) for k in kinds):
            guard.integers_in_floats(rounded=step.target.name in self._rounded)
        elif not own.usage.jitted:
            guard.floats()
            guard.truth_values()
            guard.overlaps()
        own.can_refuse |= guard.can_refuse or callee.can_refuse
        own.has_integers |= callee.has_integers
        own.has_products |= callee.has_products
        own.truncates |= callee.truncates

    def _note_stores(self) -> None:
        for node, call in self._state.calltypes.items():
            in_place = getattr(node, "op", None) == "inplace_binop"
            if call and (in_place or isinstance(node, ir.SetItem | ir.StaticSetItem)):
                target, value = call.args[0], call.args[-1]
                self._findings.truncates |= (
                    isinstance(target, types.Array)
                    and flow.holds(target, types.Integer, types.Boolean)
                    and any(flow.holds(kind, types.Float) for kind in _members(value))
                )


def _members(kind: Any) -> list[Any]:
    if isinstance(kind, types.BaseTuple):
        return list(kind)
    return [kind.dtype if isinstance(kind, types.List) else kind]


class _CheckOperations(internals.FunctionPass):  # type: ignore[misc]
    _name = "arrayrqmc_check_operations"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        _Checker(state).run()
        return True


for _pass in (_CheckAssignments, _CheckOperations):
    internals.register_pass(mutates_CFG=False, analysis_only=False)(_pass)


def compile_function(
    function: Callable[..., Any], usage: Usage | None = None, signatures: tuple[Any, ...] = ()
) -> Any:
    """A numba function that gives Python's result or raises. It is lazy, but for `signatures`."""
    own = Findings(usage or Usage(), signatures)

    class Compiler(internals.CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            self.state.arrayrqmc_findings = own
            pipeline = internals.DefaultPassBuilder.define_nopython_pipeline(self.state)
            if not own.usage.jitted:
                pipeline.add_pass_after(_CheckAssignments, internals.InlineClosureLikes)
            pipeline.passes = [
                (_CheckOperations if each is internals.NopythonTypeInference else each, purpose)
                for each, purpose in pipeline.passes
            ]
            pipeline.finalize()
            return [pipeline]

    compiled = numba.njit(list(signatures) or None, pipeline_class=Compiler, **OPTIONS)(function)
    compiled.arrayrqmc_findings = own
    return compiled


def variant(function: Any, **changes: Any) -> Any:
    """A function from `compile_function`, compiled for another `Usage`."""
    own = findings(function)
    usage = dataclasses.replace(own.usage, **changes)
    if usage == own.usage or not hasattr(function, "arrayrqmc_findings"):
        return function
    if usage not in own.variants:
        own.variants[usage] = compile_function(function.py_func, usage, own.signatures)
    return own.variants[usage]
