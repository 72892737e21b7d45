"""Write out the loop that takes every chain of a batch through the transition.

It is the only code that is compiled for each model, and `CompiledBackend.source` shows it. It has
no exit but its end, so that LLVM can vectorize it: a chain whose step raises gets a height of NaN,
and is redone in Python afterwards. For a state that is one integer, the loop reads::

    for i in range(padded):
        draws[0] = read(uniforms, 0, i)
        time, steps = 0.0, 0.0
        arguments = int64(read(states, 0, i)), draws[0], time, steps, spare, ...
        (y, time, results), failed = attempt(transition, arguments)
        write(next_states, 0, i, y, 0)
        failed |= abs(y) > 9007199254740992
        failed |= results[0] != results[0]
        write(outputs, 0, i, nan if failed else results[0], 1)
        faulty |= failed
"""

from arrayrqmc.compiler.forms import Form
from arrayrqmc.compiler.jumps import SMALL_COUNT, has_small_counts
from arrayrqmc.compiler.source import Dialect, TypedSpec, fill
from arrayrqmc.native.arrays import EXACT_INTEGERS

_UNROLLED = 16  # longer arrays are copied by a loop, which compiles faster

_SWEEP = """\
def sweep(data, count):
    states, uniforms = data.states, data.uniforms
    next_states, outputs = data.next_states, data.outputs
    given, spare = stack_array({width}, {zero}), stack_array({width}, {zero})
    draws = stack_array({uniforms}, 0.0)
    params, threshold, horizon, deadline = data.settings
    padded = pad(states, uniforms, data.lanes, count) if data.lanes > 1 else count
    faulty = False
    for i in range(padded):
        {read}
        time, steps = {time}, {steps}
        arguments = {x}, {u}, time, steps, spare, params, threshold, horizon, deadline
        (y, time, results), failed = attempt(transition, arguments)
        {write}
        failed |= results[0] != results[0]
        write(outputs, 0, i, nan if failed else results[0], {rows})
        faulty |= failed
    return data.redo(count) if faulty else 0"""


_LIST_RATES = """\
def transition(x, time, found, params):
    x, found = borrowed(x), borrowed(found)
    store_rates(flat({rates}, x), found)
    return {alarm}"""

_RATE_SWEEP = """\
def sweep(data, count):
    states, rates, alarms, params = data.states, data.rates, data.alarms, data.params
    given, found = stack_array({width}, {zero}), stack_array({count}, 0.0)
    faulty = False
    for i in range(count):
        {read}
        alarm, failed = attempt(transition, ({x}, {time}, found, params))
        {write}
        faulty |= failed
    return data.redo(count) if faulty else 0"""


def type_names(form: Form) -> list[str]:
    """The name of each coordinate's type, in NumPy and in numba."""
    return [
        "bool_" if k in form.boolean else "int64" if integer else "float64"
        for k, integer in enumerate(form.integer)
    ]


def _each(count: int, statement: str) -> list[str]:
    """`statement` for every ``{k}`` below `count`."""
    if count <= _UNROLLED:
        return [statement.format(k=k) for k in range(count)]
    return [f"for k in range({count}):", "    " + statement.format(k="k")]


def _build_state(form: Form, coordinate: str, array: str) -> tuple[list[str], str]:
    """The statements and the expression that make a state from its ``{k}``-th `coordinate`."""
    if form.kind == "array":
        return _each(form.width, array + "[{k}] = " + coordinate), array
    items = [f"{name}({coordinate.format(k=k)})" for k, name in enumerate(type_names(form))]
    if form.kind == "number":
        return [], items[0]
    return [], ("named(" if form.named else "(") + ", ".join(items) + ",)"


def _normalize(typed: TypedSpec) -> list[str]:
    """The lines that give y the type of the state, whatever sequence the step returned."""
    form = typed.form
    if typed.spec.rate_chain:  # whose step is ours
        return ["y = spare"] if form.kind == "array" else []
    lines, state = _build_state(form, "y" if form.kind == "number" else "y[{k}]", "spare")
    check = [f"if len(y) != {form.width}:", "    raise ValueError"] if form.kind != "number" else []
    return [*check, *lines, f"y = {state}"]


def _preserve(form: Form) -> list[str]:
    """The lines that keep x as `before`, since a step may change an array in place."""
    if form.kind != "array":
        return ["before = x"]
    room = f"before = stack_array({form.width}, {type_names(form)[0]}(0))"
    return [room, *_each(form.width, "before[{k}] = x[{k}]")]


def _check(value: str, integer: bool) -> str:
    """The line that fails a chain whose `value` is NaN, or an integer that no float holds."""
    return "failed |= " + (f"abs({value}) > {EXACT_INTEGERS}" if integer else f"{value} != {value}")


def _write_state(typed: TypedSpec) -> list[str]:
    form, chain = typed.form, typed.spec.rate_chain
    # Adding a small change to a sound state leaves it sound.
    checked = not (chain and has_small_counts(chain) and not chain.reflexes.settle)
    if form.kind == "array":
        stores = _each(form.width, "write(next_states, {k}, i, spare[{k}], {k})")
        return stores + _each(form.width, _check("spare[{k}]", form.integer[0])) * checked
    lines = []
    for k, integer in enumerate(form.integer):
        value = "y" if form.kind == "number" else f"y[{k}]"
        lines += [f"write(next_states, {k}, i, {value}, {k})", *[_check(value, integer)] * checked]
    return lines


def _check_counts(typed: TypedSpec) -> list[str]:
    """The lines that fail a chain whose integers were too large to be read in 32 bits."""
    form, check = typed.form, f"failed |= abs(read(states, {{k}}, i)) > {SMALL_COUNT}"
    if not has_small_counts(typed.spec.rate_chain):
        return []
    if all(form.integer):
        return _each(form.width, check)
    return [check.format(k=k) for k, integer in enumerate(form.integer) if integer]


def _read_state(form: Form) -> tuple[list[str], str]:
    return _build_state(form, "read(states, {k}, i)", "given")


def _cleared(array: str, count: int) -> list[str]:
    """Without these, a chain that fails hands on the last one's values, and nothing vectorizes."""
    return _each(count, array + "[{k}] = 0") if count <= _UNROLLED else []


def sweep_sources(typed: TypedSpec, starting: bool) -> tuple[str, str]:
    """The source of the transition and of the loop, for a step or, if `starting`, for the start."""
    form, uniforms = typed.form, typed.uniforms(starting)
    clocks = {name: row for row, name in enumerate(typed.clocks, form.width)}
    before = {} if starting else {name: f"read(states, {row}, i)" for name, row in clocks.items()}
    read, x = ([], "0.0") if starting else _read_state(form)
    read += _cleared("spare", form.width) if form.kind == "array" else []
    write = _write_state(typed) + _check_counts(typed)
    write += [f"write(next_states, {row}, i, {name}, {row})" for name, row in clocks.items()]
    for k in reversed(range(1, typed.output_count)):
        write += [
            _check(f"results[{k}]", integer=False),
            f"write(outputs, {k}, i, results[{k}], {typed.width + k})",
        ]
    loop = fill(
        _SWEEP,
        width=str(form.width),
        zero=f"{type_names(form)[0]}(0)",
        uniforms=str(uniforms),
        rows=str(typed.width),
        read=read + _each(uniforms, "draws[{k}] = read(uniforms, {k}, i)"),
        time=before.get("time", "0.0"),
        steps=before["steps"] + " + 1.0" if "steps" in before else "0.0",
        x=x,
        u="draws[0]" if uniforms == 1 else "draws",
        write=write,
    )
    prepare = ["x, u, spare = borrowed(x), borrowed(u), borrowed(spare)"]
    state = "0.0" if form.kind == "array" else "y"  # an array is left in `spare`
    dialect = Dialect(prepare, _preserve(form), _normalize(typed), state)
    return typed.transition(starting, dialect), loop


def rate_sources(typed: TypedSpec, count: int) -> tuple[str, str]:
    """The source that lists one chain's `count` rates and its alarm, and that of the loop."""
    form, has_alarm = typed.form, "alarm" in typed.calls
    read, x = _read_state(form)
    write = _each(count, "write(rates, {k}, i, nan if failed else found[{k}], {k})")
    write += [f"write(alarms, 0, i, alarm, {count})"] * has_alarm
    loop = fill(
        _RATE_SWEEP,
        width=str(form.width),
        zero=f"{type_names(form)[0]}(0)",
        count=str(count),
        read=read + _cleared("found", count),
        x=x,
        time=f"read(states, {form.width}, i)" if has_alarm else "0.0",
        write=_check_counts(typed) + write,
    )
    alarm = typed.call("alarm", "x, time") if has_alarm else "inf"
    return _LIST_RATES.format(rates=typed.call("rates", "x"), alarm=alarm), loop
