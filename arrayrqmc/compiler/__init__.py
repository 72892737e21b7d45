"""From a user's functions of one chain to a step of many chains at once.

1. `spec` lists what is to be computed at each step, as a `ModelSpec`. `fates` defines the one
   number, the height, by which the engine knows a hit, a stop and a live chain.
2. `trial` takes a few steps in Python. That finds the form of the state (`forms`), and so gives a
   `TypedSpec`, which `source` writes out as one Python function.
3. `build` picks a `Backend` to run it: `compiled`, `vectorized` or `interpreted`.

The compiled backend takes snapshots of the user's functions (`translate`, `names`), makes them mean
what they do in Python (`semantics`), and wraps them in a loop (`sweep`, `loops`), which
`model_cache` keeps on disk. Every run keeps a `sample` of its transitions, which `replay` compares
with Python's (`reference`). States that are Python objects go through `objects` and `cloning`.
`randomness` finds models that draw numbers beyond u.

A chain from rates has no step of its own. `jumps` writes one into the transition, with the help of
`jump_code` if it is compiled, and `rate_tables` lists the rates for steering.
"""

from arrayrqmc.compiler.backend import Backend, Batch, BoundBackend, Cancelled, WrappedBackend
from arrayrqmc.compiler.build import build_backend
from arrayrqmc.compiler.objects import ObjectStore
from arrayrqmc.compiler.rate_tables import alarms_in_python, bind_rates, rates_at
from arrayrqmc.compiler.replay import Disagreement
from arrayrqmc.compiler.source import TypedSpec
from arrayrqmc.compiler.spec import ModelSpec, Output, model_spec
from arrayrqmc.compiler.trial import infer_types
