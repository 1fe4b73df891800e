"""Groups of compartments, whose sums a reader can take in where a model has hundreds."""

import re
from collections.abc import Callable, Hashable, Sequence

from leishsim.messages import _
from leishsim.model.model import Model

MOST_GROUPS = 24
BRIEF_ROWS, REPORT_ROWS = 30, 100  # of a table that has a row for each part of a large model


def groups_of(model: Model, names: Sequence[str]) -> dict[str, list[str]]:
    """By title, the finest groups that are few enough. None mixes the infected with others.

    Names that agree up to a digit or an underscore, such as S1 and S_north, are tried first.
    """
    infected, home = set(model.infected), model.population_of

    def grouped(key: Callable[[str], Hashable]) -> list[list[str]]:
        groups: dict[Hashable, list[str]] = {}
        for name in names:
            groups.setdefault((key(name), name in infected), []).append(name)
        return list(groups.values())

    def title(members: list[str]) -> str:
        first, count = members[0], len(members)
        if count == 1:
            return model.label(first)
        if all(_stem(name) == _stem(first) for name in members):
            last = members[-1]
            return _("{first} to {last} ({n} compartments)", first=first, last=last, n=count)
        where: str = _("vectors") if home[first] in model.vectors else _("hosts")
        if all(home[name] == home[first] for name in members):
            where = home[first]
        if first in infected:
            return _("Infected ({population})", population=where)
        return _("Not infected ({population})", population=where)

    keys: list[Callable[[str], Hashable]] = [
        lambda name: (home[name], _stem(name)),
        lambda name: (home[name] in model.vectors, _stem(name)),
        lambda name: home[name],
        lambda name: home[name] in model.vectors,
    ]
    groups = next(found for found in map(grouped, keys) if len(found) <= MOST_GROUPS)
    titles = list(map(title, groups))
    return {  # two compartments may have one label
        text if titles.count(text) == 1 else f"{members[0]}: {text}": members
        for text, members in zip(titles, groups, strict=True)
    }


def _stem(name: str) -> str:
    return name[0] + re.split(r"[\d_]", name[1:], maxsplit=1)[0]
