"""An engine that Python drives, for pilots and probes that are not replications of a method."""

import functools
from collections.abc import Callable

from arrayrqmc.compiler import Cancelled, ModelSpec
from arrayrqmc.engine import Sampler, launch
from arrayrqmc.native import Floats, Plugin, Words
from arrayrqmc.native.streams import seeds
from arrayrqmc.splitting.context import Context
from arrayrqmc.splitting.plan import Plan
from arrayrqmc.splitting.simulator import Simulator


def manual_simulator(
    spec: ModelSpec, sampler: Sampler, context: Context, extras: tuple[str, ...] = ()
) -> Simulator:
    """One with no method, whose chains carry these `extras`."""
    return Simulator(Plan(spec, extras=extras, shared=True), sampler, context)


class ManualEngine:
    """One of a simulator's engines, with point sets made for `n` and room for `capacity` chains."""

    def __init__(self, simulator: Simulator, n: int, capacity: int) -> None:
        self.simulator, self.model, self.layout = simulator, simulator.model, simulator.layout
        self.engine = simulator.engine(n, capacity)

    @property
    def interpreted(self) -> bool:
        return not (self.model.compiled or self.simulator.plan.spec.chain.vectorized)

    @property
    def make_plan(self) -> Callable[[], Plan]:
        """The means for another process to make its plan."""
        plan = self.simulator.plan
        return functools.partial(Plan, plan.spec, extras=plan.extras, shared=plan.shared)

    def seed(self, key: Words) -> None:
        self.engine.stream[:] = seeds(key, 0, 1)[0]

    def launch(self, count: int) -> Floats:
        """The columns of `count` new chains, drawn by the sampler."""
        Plugin(launch, self.engine)(count)
        return self.engine.moved[:, :count]

    def step(self, states: Floats | None, uniforms: Floats) -> Floats:
        """The columns that these uniforms lead to, from `states` or from the start."""
        engine, count = self.engine, uniforms.shape[1]
        if engine.cancelled[0]:
            raise Cancelled
        engine.request.u[: len(uniforms), :count] = uniforms
        if not count:
            return engine.moved[:, :0]
        if states is None:
            engine.model.start(count)
        else:
            engine.live[: len(states), :count] = states
            engine.model.step(count)
        return engine.moved[:, :count]

    def adopt(self, states: Floats, columns: Floats) -> Floats:
        """Leave the engine as `step` would, given what that returned in another process."""
        count = states.shape[1]
        self.engine.live[: len(states), :count], self.engine.moved[:, :count] = states, columns
        return columns

    def call(self, plugin: Plugin, count: int) -> int:
        """Run a kernel on the engine, with the checks and the errors of a replication."""
        return self.simulator.call(self.engine, plugin, count)
