"""The stored form of a learned function and of its steering: a flat table of named arrays.

A part's name is its path, as in ``steering.step.network.first``. The names below are those of the
format, in the order of each class's fields, and must never change.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from arrayrqmc.importance import LogValues, Polygons, Steering, Surface, Tilts
from arrayrqmc.importance.forms import Tabulated
from arrayrqmc.importance.laws import Law
from arrayrqmc.importance.modes import Modes
from arrayrqmc.importance.networks import Inputs, Network
from arrayrqmc.importance.outcomes import Outcomes
from arrayrqmc.native import AnyArray, Floats
from arrayrqmc.storage.soundness import check_parts

_FIELDS: dict[type, str] = {
    Surface: "rows knots counts spacing cell_of reciprocal terms values",
    Network: "inputs first second last",
    Inputs: "rows wall sign nearest farthest logged centre scale",
    Tabulated: "states logs elsewhere",
    Steering: "start step outcomes",
    Law: "network tails floor modes",
    Tilts: "network order states listed even floor",
    Polygons: "low high edges densities",
    Modes: "centres chances",
    Outcomes: "uniform rows states first lower upper chances",
}
LEARNED = tuple(_FIELDS)
# The fields that are not arrays, but have fields of their own.
_PARTS: dict[str, type] = {
    "inputs": Inputs,
    "elsewhere": Surface,
    "start": Law,
    "step": Law,
    "outcomes": Outcomes,
    "network": Network,
    "modes": Modes,
}
# What a step may have in place of a `Law`, by a field that tells which.
_OTHER_LAWS: dict[str, type] = {"order": Tilts, "edges": Polygons}
# A surface has no prefix, as in the first format.
_PREFIXES: dict[type, str] = {
    Surface: "",
    Network: "network.",
    Tabulated: "table.",
    Steering: "steering.",
}


def _flatten(part: Any, prefix: str) -> Iterator[tuple[str, AnyArray]]:
    for name, value in zip(_FIELDS[type(part)].split(), part, strict=True):
        if name not in _PARTS:
            yield prefix + name, np.asarray(value)
        elif value is not None:
            yield from _flatten(value, f"{prefix}{name}.")


def _build(kind: type, prefix: str, arrays: Mapping[str, AnyArray]) -> Any:
    """None if nothing is stored under the prefix."""
    if kind is Law:
        kind = next((own for name, own in _OTHER_LAWS.items() if prefix + name in arrays), Law)
    paths = {name: prefix + name for name in _FIELDS[kind].split()}
    if not any(
        key.removeprefix(prefix).partition(".")[0] in paths
        for key in arrays
        if key.startswith(prefix)
    ):
        return None
    values = (
        _build(_PARTS[name], f"{path}.", arrays) if name in _PARTS else arrays[path]
        for name, path in paths.items()
    )
    return kind(*(value.item() if getattr(value, "ndim", None) == 0 else value for value in values))


def learned_arrays(
    form: LogValues | None,
    steering: Steering | None = None,
    log_scales: Sequence[float] | Floats = (),
) -> dict[str, AnyArray]:
    parts = filter(None, (form, steering))
    arrays = {
        name: array for part in parts for name, array in _flatten(part, _PREFIXES[type(part)])
    }
    return arrays | ({"payoffs": np.asarray(log_scales)} if len(log_scales) else {})


def learned_parts(arrays: Mapping[str, AnyArray]) -> tuple[LogValues | None, Steering, Floats]:
    """The inverse of `learned_arrays`. Raises `ValueError` if the arrays do not fit each other."""
    surface, network, table, steering = (_build(*each, arrays) for each in _PREFIXES.items())
    form, steering = surface or network or table, steering or Steering()
    log_scales = np.array(arrays.get("payoffs", ()), np.float64).ravel()
    check_parts(form, steering)
    if not np.all(np.isfinite(log_scales)):
        raise ValueError("the scales of its payoffs are not finite")
    return form, steering, log_scales
