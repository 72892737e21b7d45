"""Point sets from SciPy, from QMCPy or from the user, generated in Python at every step.

Their order is not relied on. Under array-RQMC they get one more coordinate for each coordinate of
the sort, and are sorted on those, which never drive a step.
"""

import functools
import inspect
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from arrayrqmc.native import Floats, Plugin, python_plugin
from arrayrqmc.native.streams import LARGEST_UNIFORM, SMALLEST_UNIFORM
from arrayrqmc.points.base import PointSet, Request, Shape, power_of_two_advice

Generate = Callable[[int, int, np.random.Generator], Any]

_PROBE = 16  # points that are drawn twice, to see whether they are randomized


def _rounded_up(n: int) -> int:
    """Nets and extensible lattices come in powers of two. Their first n points are still even."""
    return 1 << (n - 1).bit_length()


class _Coarse(NamedTuple):
    """Points that have only `bits` binary digits. Rare events live in the last cell, so the
    sampler draws the others at random."""

    points: Floats
    bits: int | None


def _from_scipy(maker: Any, n: int, dimension: int, rng: np.random.Generator) -> _Coarse:
    keyword = "rng" if "rng" in inspect.signature(maker).parameters else "seed"
    engine = maker(dimension, **{keyword: int(rng.integers(2**63))})
    bits = getattr(engine, "bits", None)
    return _Coarse(engine.random(_rounded_up(n) if bits else n)[:n], bits)


def _from_qmcpy(maker: Any, n: int, dimension: int, rng: np.random.Generator) -> _Coarse:
    qmcpy, single = sys.modules["qmcpy"], {"replications": None}
    options = single if "replications" in inspect.signature(maker).parameters else {}
    generator = maker(dimension, seed=int(rng.integers(2**63)), **options)
    try:
        size = _rounded_up(n) if hasattr(generator, "order") else n
        points = generator.gen_samples(size, warn=False)
    except qmcpy.util.ParameterError:
        # It has only some sizes. Each point of a larger set is as uniform, but its first n may
        # not be spread out.
        points = generator.gen_samples(_rounded_up(n), warn=False)
        points = points[np.arange(n) * len(points) // n]
    binary = isinstance(generator, qmcpy.DigitalNetB2)
    return _Coarse(points[..., :n, :], int(generator.t) if binary else None)


@dataclass(frozen=True)
class ExternalPoints(PointSet):
    """Points from ``generate(n, dimension, rng)``."""

    generate: Generate
    name: str

    ordered = False

    def advice(self, n: int) -> str | None:
        return power_of_two_advice(n) if self.name in ("Sobol", "DigitalNetB2", "Lattice") else None

    def draw(self, n: int, dimension: int, rng: np.random.Generator, fine: bool = True) -> Floats:
        """One randomization, with a point in each column. If `fine`, missing digits are drawn."""
        made = self.generate(n, dimension, rng)
        points, bits = made if isinstance(made, _Coarse) else (np.asarray(made, np.float64), None)
        if points.shape != (n, dimension):
            raise ValueError(
                f"points {self.name} must give shape {(n, dimension)}, not {points.shape}"
            )
        if not (points.min() >= 0 and points.max() <= 1):
            raise ValueError(f"points {self.name} must lie between 0 and 1")
        if fine and bits and bits < 52:
            points = points + rng.random(points.shape) * 2.0**-bits
        return np.clip(points.T, SMALLEST_UNIFORM, LARGEST_UNIFORM)

    def check(self, shape: Shape) -> None:
        try:
            self.draw(shape.n, 1, np.random.default_rng(0))
            size = min(shape.n, _PROBE), shape.dimension
            first = self.draw(*size, np.random.default_rng(0), fine=False)
            second = self.draw(*size, np.random.default_rng(1), fine=False)
        except Exception as error:
            raise ValueError(
                f"points {self.name} cannot give {shape.n} points in {shape.dimension} "
                f"dimensions: {error}"
            ) from error
        # The lowest values expose points that are only shuffled, and a scramble that keeps 0.
        if (first.min(axis=1) == second.min(axis=1)).all():
            raise ValueError(
                f"points {self.name} are not fully randomized: some stay put under a new seed, "
                "which would bias the mean and void the error bar; turn on a scramble and a shift"
            )

    def bind(self, request: Request, shape: Shape) -> Plugin:
        paths, served = np.zeros((0, 0)), math.inf

        def fill(count: int) -> None:
            nonlocal paths, served
            rng = np.random.default_rng(request.stream.tolist())
            request.stream[:] = rng.bit_generator.random_raw(4)
            first, out = request.coordinate, request.u[: request.rows, :count]
            if not shape.paths:
                out[:] = self.draw(count, len(out), rng)
                return
            if first < served:  # a new stage
                paths = self.draw(request.span or count, shape.dimension, rng)
            served, known = first + len(out), paths[first : first + len(out)]
            out[: len(known)] = known[:, request.index[:count]] if request.span else known
            out[len(known) :] = np.maximum(rng.random(out[len(known) :].shape), SMALLEST_UNIFORM)

        return python_plugin(fill)


def _is_from(module: str, base: str, kind: type) -> bool:
    return module in sys.modules and issubclass(kind, getattr(sys.modules[module], base))


def _library(kind: Any) -> Any:
    if not inspect.isclass(kind):
        return None
    if _is_from("scipy.stats.qmc", "QMCEngine", kind):
        return _from_scipy
    return _from_qmcpy if _is_from("qmcpy", "DiscreteDistribution", kind) else None


def as_point_set(points: Any) -> PointSet:
    """The point set that a `points` argument stands for."""
    if isinstance(points, PointSet):
        return points
    partial = isinstance(points, functools.partial)
    kind, keywords = (points.func, points.keywords) if partial else (points, {})
    if inspect.isclass(kind) and issubclass(kind, PointSet):
        return as_point_set(points())
    name = getattr(kind, "__name__", type(kind).__name__)
    if _library(type(points)):
        raise TypeError(
            f"points takes the class {name} or a functools.partial of it, not an instance, since "
            "every step needs a new randomization"
        )
    if not callable(points):
        raise TypeError(
            "points must be a point set such as Sobol(), the class of a SciPy or QMCPy generator, "
            f"or a function (n, dimension, rng), not {points!r}"
        )
    adapter = _library(kind)
    if adapter is None:
        return ExternalPoints(points, name)
    given = {key for key, value in keywords.items() if value is not None}
    if fixed := {"seed", "rng", "d", "dimension", "replications"} & given:
        raise ValueError(f"points {name} must leave {' and '.join(sorted(fixed))} to the sampler")
    if keywords.get("optimization") or name == "PoissonDisk":
        raise ValueError(f"points {name} are moved to keep them apart, so they are not uniform")
    return ExternalPoints(functools.partial(adapter, points), name)
