"""A function whose source this library wrote, for a model that was not given as Python."""

import functools
import inspect
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Generated:
    """The last function that `source` defines. Its arithmetic is IEEE's, so 1 / 0 is infinite.

    numba's is the same, so it is compiled as it stands, with none of the checks that a user's
    function gets. Each value in `scope` must work both in Python and in compiled code.
    """

    source: str = field(repr=False)
    scope: tuple[tuple[str, Hashable], ...] = field(repr=False)

    def build(self, wrap: Callable[[Any], Any]) -> Any:
        """The function, with `wrap` applied to it and to each of the others in the source."""
        names: dict[str, Any] = {"__name__": __name__, "np": np, **dict(self.scope)}
        defined: dict[str, Any] = {}
        exec(compile(self.source, "<arrayrqmc model>", "exec"), names, defined)
        names |= {name: wrap(function) for name, function in defined.items()}
        return names[list(defined)[-1]]

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(_in_python(self))

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _in_python(self)(*arguments)


@functools.lru_cache(maxsize=256)
def _in_python(generated: Generated) -> Any:
    return generated.build(lambda function: function)
