"""Structs and plug-ins: what Python and kernels share."""

from typing import NamedTuple

import numpy as np
import pytest

from arrayrqmc.native import Floats, Plugin, Struct, helper, kernel, lazy_plugin, python_plugin


class Pair(NamedTuple):
    table: Floats
    shift: int


class Counter(Struct):
    pair: Pair
    inner: Plugin | None
    scale: float
    calls: int = 0
    negative: bool = False


@helper
def call_inner(inner, count):
    if inner is None:
        return 0
    return inner(count)


@kernel
def count_up(counter, count):
    counter.calls += 1
    counter.negative = counter.pair.shift < 0
    counter.pair.table[1, 2] = counter.scale * count + counter.pair.shift
    return counter.calls + call_inner(counter.inner, count)


def make_counter(inner=None):
    return Counter(Pair(np.zeros((2, 3)), -7), inner, scale=2)


def test_python_and_a_kernel_see_each_others_numbers_and_arrays():
    counter = make_counter()
    assert count_up(counter, 5) == 1
    assert (counter.calls, counter.negative, counter.pair.table[1, 2]) == (1, True, 3.0)
    counter.calls, counter.scale = 10, 0.5
    assert count_up(counter, 5) == 11
    assert counter.pair.table.tolist() == [[0, 0, 0], [0, 0, -4.5]]


def test_what_a_kernel_could_not_see_is_refused():
    with pytest.raises(AttributeError, match="old pair"):
        make_counter().pair = Pair(np.ones((2, 3)), 0)
    with pytest.raises(TypeError, match="cannot hold"):
        Counter(Pair(np.zeros((2, 6))[:, ::2], 0), None, 1.0)


def test_plug_ins_nest_whether_compiled_or_in_python():
    inner = make_counter(python_plugin(lambda count: 100 * count))
    outer = Plugin(count_up, make_counter(Plugin(count_up, inner)))
    assert outer(3) == 1 + 1 + 300
    assert inner.calls == 1


def test_an_exception_passes_through_the_kernels_above_it():
    outer = Plugin(count_up, make_counter(python_plugin(lambda count: 6 // count)))
    with pytest.raises(ZeroDivisionError):
        outer(0)
    assert outer(2) == 2 + 3


def test_constant_arguments_share_one_compiled_version():
    @helper
    def double(number):
        return 2 * number

    @kernel
    def total(number):
        return double(0) + double(1) + double(number)

    assert total(5) == 12
    assert len(double.overloads) == 1


class Total(Struct):
    total: int


class Caller(Struct):
    inner: Plugin


def test_a_lazy_plugin_is_compiled_by_its_first_call():
    @kernel
    def add(data, count):
        data.total += count
        return data.total

    lazy = lazy_plugin(add, Total(0))
    outer = Plugin(kernel(lambda data, count: data.inner(count)), Caller(lazy))
    assert not add.overloads
    assert (outer(2), outer(3), lazy(4)) == (2, 5, 9)
