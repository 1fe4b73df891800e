"""What every study's result can do, whatever it holds."""

import importlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, is_dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

from leishsim.messages import Message

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any  # so that a result can name it without loading matplotlib


class Result:
    """Numbers and messages. How they look is left to `leishsim.report`."""

    def to_dict(self) -> dict[str, Any]:
        """The numbers and sentences, as plain data."""
        raise NotImplementedError

    def _in_brief(self) -> dict[str, Any]:
        """`to_dict`, less any part that is large and holds no sentence."""
        return self.to_dict()

    @property
    def messages(self) -> list[dict[str, Any]]:
        """The `code`, `values` and `text` of each finding. Codes are the same in any language."""
        found = _coded([getattr(self, "headline", None), self._in_brief()])
        return [
            {
                "code": message.code,
                "values": {name: _plain(value) for name, value in message.values.items()},
                "text": str(message),
            }
            for message in dict.fromkeys(found)
        ]

    def _plot(self, ax: Axes | None, *choices: object) -> Axes:
        return cast("Axes", _report().module_of(self).plot(ax, self, *choices))

    def _repr_html_(self) -> str:
        return cast(str, _report().notebook_html(self))


def _report() -> Any:
    """The only route from a result up to `report`, taken when the result is first shown."""
    return importlib.import_module("leishsim.report.results")


def _coded(data: object) -> Iterator[Message]:
    if isinstance(data, Message):
        if data.code:
            yield data
        data = data.values
    if isinstance(data, Mapping):
        data = list(data.values())
    if isinstance(data, list | tuple):
        for item in data:
            if not isinstance(item, float):  # of which places give millions
                yield from _coded(item)


def _plain(value: object) -> object:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value if value is None or isinstance(value, Real) else str(value)
