"""A cached property that threads compute once for each instance.

The standard one has, in Python 3.11, a single lock for all instances, so that threads which prepare
different shards take turns. From 3.12 it has no lock, so that they all build the same large index.
"""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:
    import functools

    class cached_property(functools.cached_property):  # noqa: N801
        """`functools.cached_property`, with a lock for each instance that is being computed."""

        def __init__(self, func: Callable[[Any], Any]) -> None:
            super().__init__(func)
            self._locks: dict[int, Any] = {}

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            cache, key = instance.__dict__, id(instance)
            try:
                with self._locks.setdefault(key, threading.RLock()):
                    if self.attrname not in cache:
                        cache.setdefault(self.attrname, self.func(instance))
                    return cache[self.attrname]
            finally:
                self._locks.pop(key, None)
