"""Simulation without splitting."""

from dataclasses import dataclass

import numpy as np

from arrayrqmc.problems.statements import Problem
from arrayrqmc.splitting.fixed_effort import FixedEffort
from arrayrqmc.splitting.method import Method, Plan, Tuning


@dataclass(frozen=True)
class Crude(Method):
    """No splitting: n chains run from the start to their end."""

    samplers = ("mc", "rqmc", "array-rqmc")

    def plan(self, problem: Problem, tuning: Tuning) -> Plan:
        return FixedEffort(levels=1).plan(problem, {"levels": np.zeros(0)})
