"""Containers that keep scenarios immutable, hashable and picklable."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import wraps
from typing import ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Given = ParamSpec("Given")
Value = TypeVar("Value")


class FrozenDict(Mapping[str, Value]):
    """A read-only mapping. Order counts in equality, since it fixes the order of columns."""

    def __init__(self, items: Mapping[str, Value] | Iterable[tuple[str, Value]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, FrozenDict):
            return list(self.items()) == list(other.items())
        return self._items == other

    def __hash__(self) -> int:
        return hash(tuple(self._items.items()))

    def __or__(self, other: Mapping[str, Value]) -> "FrozenDict[Value]":
        return FrozenDict({**self, **other})

    def __repr__(self) -> str:
        return repr(self._items)


def remembered(function: Callable[Given, Value]) -> Callable[Given, Value]:
    """Keeps the last few results. The first argument counts by identity, as it may have no hash."""
    kept: deque[tuple[object, object, Value]] = deque(maxlen=4)

    @wraps(function)
    def recalled(*arguments: Given.args, **keywords: Given.kwargs) -> Value:
        subject, rest = arguments[0], (arguments[1:], keywords)
        for known, given, result in tuple(kept):
            if known is subject and given == rest:
                return result
        result = function(*arguments, **keywords)
        kept.append((subject, rest, result))
        return result

    return recalled
