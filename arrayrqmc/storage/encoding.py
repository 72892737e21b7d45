"""The JSON that saved files are made of. Nothing is pickled.

The names in this file's strings are those of the format, and must never change. The code's own
names may.
"""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from arrayrqmc.importance.surfaces import surface_of_score
from arrayrqmc.native import AnyArray
from arrayrqmc.pilots import PilotResult
from arrayrqmc.splitting import Records
from arrayrqmc.storage.learned import learned_arrays, learned_parts

_TYPES = ("<f8", "<f4", "<i8", "<u4")
# The stored names of the fields of `Records`, in their order. Only pilots have the last, `notes`.
_RECORDS = "steps", "scale", "heaviest", "sums", "reached", "cost", "chains", "sizes"
_ORDER = "order."  # the prefix of a learned sort key's arrays


def pack(arrays: Mapping[str, AnyArray]) -> dict[str, Any]:
    """Each array as its type, its shape and its little-endian bytes in base 64."""
    packed = {}
    for name, array in arrays.items():
        kind = array.dtype.newbyteorder("<").str
        data = base64.b64encode(array.astype(kind).tobytes()).decode()
        packed[name] = {"type": kind, "shape": array.shape, "data": data}
    return packed


def unpack(packed: Mapping[str, Any]) -> dict[str, AnyArray]:
    arrays = {}
    for name, item in packed.items():
        if item["type"] not in _TYPES:
            raise ValueError(f"the array {name} has the unknown type {item['type']!r}")
        flat = np.frombuffer(base64.b64decode(item["data"], validate=True), item["type"])
        arrays[name] = flat.reshape(item["shape"]).astype(flat.dtype.newbyteorder("="))
    return arrays


def pack_records(records: Records) -> dict[str, Any]:
    return pack(dict(zip(_RECORDS, records[:-1], strict=True)))


def unpack_records(packed: Mapping[str, Any]) -> Records:
    arrays = unpack(packed)
    count = len(arrays["steps"])  # format 1 has no sizes, and one heaviest chain
    arrays = {"sizes": np.zeros((count, 0)), **arrays}
    arrays["heaviest"] = arrays["heaviest"].reshape(count, -1)
    return Records(*(arrays[name] for name in _RECORDS), np.zeros((count, 0)))  # type: ignore[call-arg]


def pack_pilot(found: PilotResult) -> dict[str, Any]:
    arrays: dict[str, Any] = {"levels": found.levels, "factors": found.factors}
    arrays |= learned_arrays(found.importance, found.steering, found.log_scales)
    arrays |= {_ORDER + name: array for name, array in learned_arrays(found.order).items()}
    if len(found.spans):
        arrays["spans"] = found.spans
    if found.ceiling:
        arrays["ceiling"] = np.array([found.ceiling])
    if found.forecast:
        arrays["forecast"] = np.array(found.forecast)
    if density := found.density:
        arrays["lattice"] = np.array([density.knots[0, 0], density.spacing[0]])
        arrays["logs"] = density.values
    return pack(arrays)


def unpack_pilot(packed: Mapping[str, Any], steps: int, seconds: float) -> PilotResult:
    arrays = unpack(packed)
    levels = arrays.get("levels", np.zeros(0))
    factors = arrays.get("factors", np.zeros(0))
    found: dict[str, Any] = {"spans": arrays.get("spans", np.zeros(0))}
    if "ceiling" in arrays:
        found["ceiling"] = arrays["ceiling"].item()
    if "forecast" in arrays:
        found["forecast"] = tuple(arrays["forecast"].tolist())
    if "lattice" in arrays:
        low, width = arrays["lattice"].tolist()
        found["density"] = surface_of_score(low, width, arrays["logs"])
    found["importance"], found["steering"], found["log_scales"] = learned_parts(arrays)
    keyed = {name.removeprefix(_ORDER): arrays[name] for name in arrays if name.startswith(_ORDER)}
    found["order"] = learned_parts(keyed)[0]
    return PilotResult(levels, factors, **found, steps=steps, seconds=seconds)


def check_format(content: Any, kind: str, newest: int, path: object) -> None:
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ValueError(f"{str(path)!r} is not an {kind}")
    if not isinstance(content.get("version"), int) or content["version"] > newest:
        raise ValueError(
            f"{str(path)!r} has format version {content.get('version')!r}, but this release reads "
            f"up to {newest}; upgrade arrayrqmc"
        )
