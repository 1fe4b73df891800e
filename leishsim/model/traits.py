"""Ways in which individuals differ, which only agents can have."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from leishsim.messages import _
from leishsim.model.errors import InputError, require_known
from leishsim.model.expression import Expression
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import Model

FIXED = math.inf  # the shape of a duration that never varies


@dataclass(frozen=True)
class Households:
    """`count` is before scaling. `local` is the share of contacts made within the household."""

    count: float
    local: float


@dataclass(frozen=True)
class Traits:
    """False when there are none.

    Attributes:
        attractiveness: By host population, the coefficient of variation of being bitten.
        durations: By transition, the shape of the gamma distribution of its waiting time.
    """

    attractiveness: FrozenDict[float] = field(default_factory=FrozenDict)
    durations: FrozenDict[float] = field(default_factory=FrozenDict)
    households: Households | None = None

    @property
    def names(self) -> list[str]:
        """Those that have an effect, as a file has them."""
        return [
            *(f"attractiveness.{name}" for name, spread in self.attractiveness.items() if spread),
            *(f"durations.{name}" for name, shape in self.durations.items() if shape != 1),
            *(["households"] if self.households and self.households.local else []),
        ]

    def __bool__(self) -> bool:
        return bool(self.names)


MAX_SPREAD = 10


def check_traits(traits: Traits, model: Model, varying: Callable[[Expression], set[str]]) -> None:
    """`varying` gives the names in a rate whose values change during a run."""
    infections = [transition for transition in model.transitions if transition.by]
    involved = {
        model.population_of[name] for t in infections if t.source for name in (t.source, *t.by)
    }
    for population, spread in traits.attractiveness.items():
        key = f"traits.attractiveness.{population}"
        require_known(population, model.populations, _("population"), key)
        if not 0 <= spread <= MAX_SPREAD:
            cause = _(
                "`cv` must be from 0 to {max_spread}, not {spread:g}.",
                max_spread=MAX_SPREAD,
                spread=spread,
            )
            raise InputError(cause, key)
        if population in model.vectors or population not in involved:
            cause = _("it must be a host population that some `by` transition involves.")
            raise InputError(cause, key)
    for name, shape in traits.durations.items():
        _check_duration(model, name, shape, varying)
    if homes := traits.households:
        if not (0 < homes.count < math.inf and 0 <= homes.local <= 1):
            cause = _("`count` must be above 0, and `local` a share from 0 to 1.")
            raise InputError(cause, "traits.households")
        if not involved:
            cause = _("no transition has `by`, so there is no biting to keep local.")
            raise InputError(cause, "traits.households")


def _check_duration(
    model: Model, name: str, shape: float, varying: Callable[[Expression], set[str]]
) -> None:
    transitions, key = model.transitions, f"traits.durations.{name}"
    require_known(
        name, dict.fromkeys(transition.name for transition in transitions), _("transition"), key
    )
    if not shape >= 0.01:
        raise InputError(_("`shape` must be at least 0.01, not {shape:g}.", shape=shape), key)
    for transition in (t for t in transitions if t.name == name):
        if transition.source is None or transition.by:
            raise InputError(_("a birth or an infection is no stage, so it has no duration."), key)
        if names := varying(transition.rate.tree):
            cause = _(
                "a duration needs a rate that never changes, and this one has '{name}'.",
                name=min(names),
            )
            raise InputError(cause, key)
