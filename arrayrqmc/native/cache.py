"""The disk cache of the library's kernels. `compiler.model_cache` keeps models in it too.

numba's own cache keeps an index beside reused data files, and watches only the file that defines a
function, so it can load code that is not the source's. Here an entry is one file, named after all
that decides its machine code::

    <root>/arrayrqmc-<source, versions, processor, numba's settings>/<kernel>-<argument types>

Different code thus never competes for a name. A file appears whole or not at all, and begins with
a checksum of its name and content. Whatever cannot be read or written is simply compiled again.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from arrayrqmc.native import internals

_PACKAGE = Path(__file__).parent.parent
_KEPT_BUILDS = 8  # enough for a few versions and processors that share one directory

#: numba's settings that change the machine code, other than through the choice of processor.
_SETTINGS = "BOUNDSCHECK DEBUGINFO_DEFAULT LOOP_VECTORIZE OPT SLP_VECTORIZE USING_SVML"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _read_source() -> str | None:
    """A digest of every module of the package, or None if they are not there to be read."""
    try:
        files = sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py"))
        # Line endings differ between checkouts, and mean nothing.
        texts = [(_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n") for name in files]
    except OSError:
        return None
    return _digest(files, hashlib.sha256(b"\0".join(texts)).digest()) if files else None


#: The source as it was when the package was imported.
SOURCE = _read_source()


def _directories() -> list[Path]:
    """Where this build's entries may be, the preferred place first."""
    if SOURCE is None:
        return []
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(internals.config, name) for name in _SETTINGS.split()]
    build = f"arrayrqmc-{_digest(SOURCE, versions, internals.processor(), settings)}"
    if internals.config.CACHE_DIR:
        return [Path(internals.config.CACHE_DIR, build)]
    return [_PACKAGE / "__pycache__" / build, Path(internals.user_cache_directory(), build)]


def sealed(label: str, content: bytes) -> bytes:
    """The content, after a checksum of it and of a label that says what it is for."""
    return hashlib.sha256(label.encode() + content).digest() + content


def read_sealed(path: Path, label: str) -> bytes | None:
    """The content of a file, if it is whole and was `sealed` under this label."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[hashlib.sha256().digest_size :]
    return content if stored == sealed(label, content) else None


def _label(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def _write(path: Path, content: bytes) -> None:
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_old_builds(path.parent.parent)
    draft = path.with_name(f"{path.name}.{secrets.token_hex(8)}.draft")
    try:
        draft.write_bytes(sealed(_label(path), content))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _by_age(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: path.stat().st_mtime)


def _remove_old_builds(root: Path) -> None:
    with contextlib.suppress(OSError):  # another process may be doing the same
        for build in _by_age(root.glob("arrayrqmc-" + "[0-9a-f]" * 32))[:-_KEPT_BUILDS]:
            shutil.rmtree(build)


def load(name: str) -> bytes | None:
    """The content of this build's entry of that name, if it is there and whole."""
    paths = (directory / name for directory in _directories())
    return next(filter(None, (read_sealed(path, _label(path)) for path in paths)), None)


def save(name: str, content: bytes) -> None:
    # After an upgrade under a running process, its modules may be from either source.
    if _read_source() != SOURCE:
        return
    for directory in _directories():
        with contextlib.suppress(OSError):
            _write(directory / name, content)
            return


def keep_latest(prefix: str, count: int) -> None:
    """Remove all but the latest entries whose names begin so."""
    for directory in _directories():
        with contextlib.suppress(OSError):  # another process may be doing the same
            for path in _by_age(directory.glob(prefix + "*"))[:-count]:
                path.unlink()


@functools.cache
def _announce() -> None:
    logging.getLogger("arrayrqmc").warning(
        "arrayrqmc: compiling its kernels, which takes up to half a minute on the first run."
    )


class KernelCache(internals.NullCache):  # type: ignore[misc]
    """The entries of one kernel. numba calls it before and after compiling."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._ours = _PACKAGE in Path(function.__code__.co_filename).parents

    def _entry(self, arguments: Any) -> str:
        return f"{self._name}-{_digest(*map(str, arguments))}"

    def load_overload(self, arguments: Any, context: Any) -> Any:
        if not self._ours:  # nothing tells us when its source changes
            return None
        if content := load(self._entry(arguments)):
            return internals.rebuild(pickle.loads(content))
        _announce()
        return None

    def save_overload(self, arguments: Any, compiled: Any) -> None:
        if self._ours and (content := internals.serialize(compiled)):
            save(self._entry(arguments), content)
