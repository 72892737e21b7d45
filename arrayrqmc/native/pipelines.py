"""Shorter ways through numba's compiler, since a first run waits for it.

numba optimizes each function and turns it into machine code, and then does both again inside every
caller. Here a function that only compiled code calls stays as it was emitted, so that work is done
once, in the outermost caller.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from arrayrqmc.native import clock, internals

#: numba's passes for features that no kernel uses, such as closures and array expressions.
_UNUSED_PASSES = {
    "inline_closure_likes",
    "inline_inlinables",
    "literal_unroll",
    "LiteralPropagation",
    "make_function_op_code_to_jit_function",
    "nopython_rewrites",
    "with_lifting",
}


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects that live on, which Python would search in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class KernelPipeline(internals.CompilerBase):  # type: ignore[misc]
    """For a function that Python or a pointer calls."""

    #: Whether only compiled code will call the function.
    inner = False

    def define_pipelines(self) -> list[Any]:
        self.state.library = internals.make_library(self.state, finished=not self.inner)
        pipeline = internals.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        with _no_collections(), clock.stopped():
            return super().compile_extra(function)


class HelperPipeline(KernelPipeline):
    inner = True
