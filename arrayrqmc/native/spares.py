"""Buffers that any number of threads can use, since each borrows a set of its own."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class Spares(Generic[T]):
    """Things of one kind, of which another is made whenever all are in use."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._idle: list[T] = []

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[T]:
        """After an error it is dropped, since it may have been left in any state."""
        with self._lock:
            thing = self._idle.pop() if self._idle else self._make()
        yield thing
        self._idle.append(thing)
