"""A file beside a checkpoint, with its pilot as it stood after the latest round.

It is replaced at each round, and removed once the checkpoint has the pilot's result. It holds the
learner's own variables, so it is no lasting format: it counts only for the run and the source code
that wrote it. Any other is passed over, and the pilot then starts again.

The file is a checksum and then a NumPy archive. The archive's first array is JSON that says how the
others nest. Nothing is pickled.
"""

import contextlib
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from arrayrqmc.importance import Steering
from arrayrqmc.native import AnyArray
from arrayrqmc.native.cache import SOURCE, read_sealed, sealed
from arrayrqmc.pilots import DRAFTED, Draft, Drafts
from arrayrqmc.storage.files import replace_file
from arrayrqmc.storage.learned import LEARNED
from arrayrqmc.storage.soundness import check_parts

_KINDS = {kind.__name__: kind for kind in (*LEARNED, *DRAFTED)}
_FORMS = "Surface", "Network", "Tabulated"


def _outline(value: Any, arrays: list[AnyArray]) -> Any:
    """A value as JSON, with its arrays moved to the list."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays)}
    if isinstance(value, dict):
        return {"dict": {name: _outline(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple):
        return {type(value).__name__: _outline(list(value), arrays)}
    if isinstance(value, list):
        return [_outline(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _fill_in(outline: Any, arrays: Any) -> Any:
    if isinstance(outline, list):
        return [_fill_in(item, arrays) for item in outline]
    if not isinstance(outline, dict):
        return outline
    [(kind, content)] = outline.items()
    if kind == "array":
        return arrays[f"arr_{content}"]
    if kind == "dict":
        return {name: _fill_in(item, arrays) for name, item in content.items()}
    value = _KINDS[kind](*_fill_in(content, arrays))
    check_parts(value if kind in _FORMS else None, value if kind == "Steering" else Steering())
    return value


class DraftFile(Drafts):
    """`run` is all that decides what the pilot finds. `failed` is told why a write did not work."""

    def __init__(self, path: Path, run: object, failed: Callable[[OSError], None]) -> None:
        super().__init__()
        self._path = path
        self._label = repr((SOURCE, run))
        self._failed = failed

    def load(self) -> Draft | None:
        if content := read_sealed(self._path, self._label):
            with contextlib.suppress(OSError, ValueError):
                arrays = np.load(io.BytesIO(content), allow_pickle=False)
                draft: Draft = _fill_in(json.loads(arrays["arr_0"].tobytes()), arrays)
                return draft
        return None

    def save(self, draft: Draft) -> None:
        arrays, archive = list[AnyArray](), io.BytesIO()
        outline = json.dumps(_outline(draft | self.common, arrays))
        np.savez(archive, np.frombuffer(outline.encode(), np.uint8), *arrays)
        try:
            replace_file(self._path, sealed(self._label, archive.getvalue()))
        except OSError as error:
            self._failed(error)

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
