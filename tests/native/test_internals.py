"""What the library assumes of the private parts of numba and llvmlite. Run it on a new version."""

import ctypes
import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.core.bytecode import FunctionIdentity
from numba.core.serialize import dumps

from arrayrqmc.native import internals, kernel


def add_one(x):
    return x + 1


def compiled(**options):
    return numba.njit("i8(i8)", **options)(add_one).overloads[numba.int64,]


def test_symbols_are_numbered_by_the_counter_that_we_replace(monkeypatch):
    number = next(FunctionIdentity._unique_ids) + 10**6
    monkeypatch.setattr(FunctionIdentity, "_unique_ids", itertools.count(number))
    assert str(number) in compiled().fndesc.llvm_func_name


def test_a_serialized_function_comes_back():
    content = internals.serialize(compiled())
    assert internals.rebuild(pickle.loads(content)).entry_point(1) == 2


def test_a_function_with_an_address_in_it_is_not_serialized():
    large = np.arange(10**6)  # numba points to so large an array, and does not copy it
    function = numba.njit("i8(i8)")(lambda k: large[k])
    assert internals.serialize(function.overloads[numba.int64,]) is None


def test_the_calling_convention_is_a_status_with_the_result_and_the_exception_first():
    function = compiled(**internals.NO_PYTHON_WRAPPER, **internals.NO_C_WRAPPER)
    prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    result, exception = ctypes.c_int64(), ctypes.c_void_p()
    call = prototype(internals.address_of(function))
    assert (call(ctypes.byref(result), ctypes.byref(exception), 41), result.value) == (0, 42)
    assert "cpython" not in function.library.get_llvm_str()
    assert "cfunc." not in function.library.get_llvm_str()


def test_without_reference_counts_nothing_can_be_allocated():
    with pytest.raises(Exception, match="NRT"):
        numba.njit("i8(i8)", **internals.NO_REFERENCE_COUNTS)(lambda k: len([k] * k))


def test_a_return_type_is_found_without_a_call():
    assert internals.return_type(numba.njit(add_one), [numba.float64]) == numba.float64


@pytest.mark.parametrize("wrap", [numba.njit, numba.vectorize])
def test_the_python_behind_a_compiled_function(wrap):
    assert internals.python_source(wrap(add_one)) == (add_one, ())
    function, signatures = internals.python_source(wrap(["f8(f8)"])(add_one))
    assert function is add_one
    assert [signature.args for signature in signatures] == [(numba.float64,)]


def test_the_processor_and_its_instruction_sets_are_named():
    system, _processor, _features = internals.processor()
    assert system == numba.core.registry.cpu_target.target_context.codegen()._llvm_module.triple


def test_an_attribute_that_llvmlite_does_not_know_is_written():
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "f")
    internals.add_attribute(function, '"key"="value"')
    assert '"key"="value"' in str(function)


HERE = Path(__file__).parent  # from which a new process can import the functions
LOAD = """
import pickle, sys
from arrayrqmc.native import internals
print(internals.rebuild(pickle.loads(sys.stdin.buffer.read())).entry_point(3))
print("numba.np.arraymath" in sys.modules)
"""


@pytest.mark.parametrize(
    ("function", "unknown"), [(add_one, []), (lambda k: np.ones(k).size + 1, []), (add_one, ["x1"])]
)
def test_a_new_process_loads_the_rest_of_numba_only_for_an_unknown_symbol(function, unknown):
    content = internals.serialize(numba.njit("i8(i8)")(function).overloads[numba.int64,])
    parts, symbols = pickle.loads(content)
    content = dumps((parts, symbols + unknown))
    output = subprocess.check_output([sys.executable, "-c", LOAD], input=content, cwd=HERE)
    assert output.decode().split() == ["4", str(bool(unknown))]


def test_a_kernel_that_another_calls_is_compiled_only_inside_it():
    inner = kernel(add_one)
    assert kernel(lambda x: 2 * inner(x))(3) == 8
    assert not inner.overloads
    assert inner(3) == 4
