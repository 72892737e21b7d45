"""Write a spec out as one small Python function, the transition of a single chain.

The compiled and the interpreted backend run this same source, which is what keeps them in
agreement. Only the few lines of a `Dialect` differ. For a score and a stop it reads::

    def transition(x, u, time, steps, spare, params, threshold, horizon, deadline):
        ...
        y = step(x, u)
        y = int64(y)
        height = 0.0
        level = 1.0 * score(y)
        ended = False if level >= threshold else stop(y)
        if level >= threshold:
            height = inf
        elif ended:
            height = -inf if ended == ended else nan
        else:
            height = finite(level)
        height = height if level == level else nan
        return y, time, (height, )
"""

import functools
import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from arrayrqmc.compiler.fates import FATE_SOURCE, finite
from arrayrqmc.compiler.forms import Form
from arrayrqmc.compiler.jumps import jump_source, mean_wait_source
from arrayrqmc.compiler.spec import RANGES, Call, ModelSpec

_TRANSITION = """\
def transition(x, u, time, steps, spare, params, threshold, horizon, deadline):
    {prepare}
    {move}
    {names} = 0.0
    {fate}
    {outputs}
    return {state}, {time}, (height, {results})"""


class Dialect(NamedTuple):
    """The parts of a transition in which the backends differ."""

    prepare: list[str]
    preserve: list[str]  # the lines that copy x to `before`
    normalize: list[str]  # those that give y the form of the state
    state: str = "y"  # what is returned for it


@dataclass(frozen=True, eq=False)
class TypedSpec:
    """A spec, with the form of its state and the sizes of its outputs."""

    spec: ModelSpec
    form: Form
    calls: Mapping[str, Call]
    sizes: Mapping[str, int]  # the length of each output that is a sequence
    #: Held to run it in Python beside other threads. A step may seed a global generator.
    lock: threading.Lock = field(default_factory=threading.Lock)
    #: The compiled functions of a chain from rates, their key, and `params` as a struct holds them.
    compiled_rates: tuple[Mapping[str, Any], Any, Any] | None = None

    @property
    def width(self) -> int:
        """The rows of a chain's state, with its clocks."""
        return self.form.width + len(self.clocks)

    @property
    def clocks(self) -> list[str]:
        """The rows that follow the state: the time if it is kept, and the steps under a horizon."""
        return ["time"] * self.spec.timed + ["steps"] * (self.spec.horizon is not None)

    @property
    def ends(self) -> tuple[float, ...]:
        """The value of each of the `clocks` at which a chain ends."""
        _, _, horizon, deadline = self.settings
        return tuple({"time": deadline, "steps": horizon}[clock] for clock in self.clocks)

    @property
    def free_rows(self) -> list[int]:
        """The coordinates that fix all the others, and then the time if it is kept."""
        chain, width = self.spec.rate_chain, self.form.width
        return [*(chain.free if chain else range(width)), *[width] * self.spec.timed]

    @property
    def learned_rows(self) -> list[int]:
        """Those that a learned function may read: the free ones, and any step count."""
        return self.free_rows + [self.width - 1] * (self.spec.horizon is not None)

    @property
    def rows(self) -> dict[str, range]:
        """Where the height and each output stand in `Batch.outputs`."""
        rows = {"height": range(1)}
        end = 1
        for output in self.spec.outputs:
            rows[output.name] = range(end, end := end + self.sizes.get(output.name, 1))
        if self.spec.chain.likelihood:
            rows["likelihood"] = range(end, end + 1)
        return rows

    @property
    def output_count(self) -> int:
        return sum(map(len, self.rows.values()))

    @property
    def settings(self) -> tuple[Any, float, float, float]:
        """The last arguments of the transition, which can change without compiling."""
        spec = self.spec
        deadline = math.inf if spec.deadline is None else spec.deadline
        return spec.chain.params, spec.threshold, float(spec.horizon or 0), deadline

    def uniforms(self, starting: bool) -> int:
        return self.spec.chain.start_uniforms if starting else self.spec.uniforms

    def transition(self, starting: bool, dialect: Dialect) -> str:
        """The source for a step or, if `starting`, for the start."""
        results = [f"r{row}" for row in range(1, self.output_count)]
        outputs = self._outputs("always")
        if starting:
            move = ["y = " + (self.call("start", "u") if self.spec.random_start else "x")]
        elif chain := self.spec.rate_chain:
            move = jump_source(self.spec, chain, self.call("rates", "x"))
            outputs += self._outputs("stepped") + self._outputs("held") + self._endless_sums()
        else:
            move = ["y = " + self.call("step", "x, u")]
            outputs += self._outputs("stepped")
        if self.spec.chain.likelihood and not starting:
            move = dialect.preserve + move
            outputs.append(f"{results[-1]} = 1.0 * " + self.call("likelihood", "before, y"))
        return fill(
            _TRANSITION,
            prepare=dialect.prepare,
            move=move + dialect.normalize,
            state=dialect.state,
            names=" = ".join(["height", *results]),
            fate=self._fate(starting).splitlines(),
            outputs=outputs,
            time="later" if self.spec.timed and not starting else "time",
            results=", ".join(results),
        )

    def _endless_sums(self) -> list[str]:
        """The lines that raise if a chain that is stuck would go on adding to a sum for ever."""
        spec = self.spec
        running = (output.name for output in spec.outputs if output.when in ("stepped", "held"))
        pays = " | ".join(f"(r{row} != 0.0)" for name in running for row in self.rows[name])
        if not pays or spec.horizon is not None:
            return []
        return [f"if stuck & ({pays}):", "    never_leaves(y)"]

    def _other_ends(self, starting: bool) -> Iterator[str]:
        """The conditions, besides `stop`, that end a chain."""
        spec = self.spec
        if spec.horizon is not None:
            yield "steps >= horizon"
        elif spec.rate_chain and not starting:
            yield "stuck"
        if spec.deadline is not None:
            yield f"{'time' if starting else 'later'} >= deadline"

    def _fate(self, starting: bool) -> str:
        spec = self.spec
        unguided = "level" if spec.score else "0.0"
        return fill(
            FATE_SOURCE,
            score="1.0 * " + self.call("score", "y") if spec.score else "-inf",
            stop=self.call("stop", "y") if spec.stop and not starting else "False",
            or_else="".join(f" or {end}" for end in self._other_ends(starting)),
            guide=self.call(spec.guide.name, "y") if spec.guide else unguided,
            **{when: self._outputs(when) for when in ("hit", "stopped", "alive")},
        )

    def _outputs(self, when: str) -> list[str]:
        """The lines that put the outputs of this kind in r1, r2, ..., named after their rows."""
        lines = []
        for name in (output.name for output in self.spec.outputs if output.when == when):
            rows, factor = self.rows[name], "spent" if when == "held" else "1.0"
            if name == "duration" and self.spec.rate_chain:
                mean = mean_wait_source(self.call("rates", "y"), f"r{rows[0]}")
                lines += [f"r{rows[0]} = spent"] if when == "held" else mean
                continue
            call = self.call(name, "x" if when == "held" else "y")
            if name in self.sizes:
                lines.append(f"items{rows[0]} = {call}")
                lines += [f"r{row} = {factor} * items{rows[0]}[{k}]" for k, row in enumerate(rows)]
            else:
                lines.append(f"r{rows[0]} = {factor} * {call}")
        return lines

    def call(self, name: str, arguments: str) -> str:
        """The source of a call of one of the spec's functions."""
        arguments += ", params" if self.calls[name].with_params else ""
        call = f"{name}({arguments})"
        return f"within({call}, {RANGES[name][0]!r})" if name in RANGES else call


def fill(template: str, **parts: str | list[str]) -> str:
    """`str.format`, where a list gives any number of lines for a field on a line of its own."""
    lines = []
    for line in template.splitlines():
        margin, _, name = line.removesuffix("}").partition("{")
        block = parts.get(name)
        lines += [margin + x for x in block] if isinstance(block, list) else [line.format(**parts)]
    return "\n".join(lines)


def within(value: float, least: float) -> float:
    """NaN in place of a value that is below `least` or infinite."""
    return 1.0 * value if least <= value < math.inf else math.nan


@functools.lru_cache(maxsize=256)
def _bytecode(source: str) -> Any:
    return compile(source, "<arrayrqmc model>", "exec")


def define(source: str, scope: Mapping[str, Any]) -> Any:
    """The function that `source` defines, over the names in `scope`."""
    ours = {"inf": math.inf, "nan": math.nan, "finite": finite, "within": within}
    names = {"__name__": __name__, **ours, **scope}
    defined: dict[str, Any] = {}
    exec(_bytecode(source), names, defined)
    return defined.popitem()[1]
