"""Counts everyone whom a control reaches, since each is paid for whether it helps or not.

A control has events only for those on whom it takes effect. The rest get an event that changes
nothing. Controls are known by their events' names, so those written out in a file are counted too.
"""

from dataclasses import dataclass, replace

from leishsim.messages import N_, _
from leishsim.model.campaign import Campaign, Move
from leishsim.model.controls.control import Control
from leishsim.model.controls.draft import one_minus
from leishsim.model.errors import InputError
from leishsim.model.expression import Apply, Expression, product_of, substitute, sum_of
from leishsim.model.formula import formula_of
from leishsim.model.model import Change, Transition
from leishsim.model.scenario import Scenario
from leishsim.model.units import duration

_KIND_OF = {
    "fitted": "collars",
    "takes": "vaccination",
    "works": "treatment",
    "positive": "culling",
}
_UNITS = {
    "collars": N_("{population} given a collar"),
    "vaccination": N_("{population} given a dose"),
    "treatment": N_("{population} treated"),
    "culling": N_("{population} tested"),
}


@dataclass(frozen=True)
class Reach:
    """`effects` names the events of those on whom the control `name` takes effect."""

    name: str
    kind: str
    effects: tuple[str, ...]

    @property
    def idle(self) -> str:
        return f"{self.name}: reached with no change"

    @property
    def events(self) -> tuple[str, ...]:
        return (*self.effects, self.idle)

    def unit(self, scenario: Scenario, control: Control | None) -> str:
        population = self._population(scenario)
        if self.kind != "spraying":
            return _(_UNITS[self.kind], population=population)
        if control and control.span is None:
            return _("{population} covered for a year", population=population)
        return _("{population} covered in a round", population=population)

    def counted(self, scenario: Scenario, control: Control | None) -> Scenario:
        """The same process, with the `idle` events. Only spraying needs its `control`."""
        if self.kind == "spraying":
            return self._spraying(scenario, control)
        sources = {x.source for x in _changes(scenario) if x.name in self.effects}
        # Nobody tests a known positive or treats the treated, but every dog gets a collar or dose.
        is_for_all = self.kind in ("collars", "vaccination")
        members = scenario.model.populations[self._population(scenario)]
        others = [name for name in members if is_for_all and name not in sources]
        campaigns = tuple(self._in_round(each, others) for each in scenario.campaigns)
        return self._with_hazards(
            replace(scenario, campaigns=campaigns), self._hazards(scenario, others)
        )

    def _population(self, scenario: Scenario) -> str:
        model = scenario.model
        if self.kind == "spraying":
            hosts = [name for name in model.populations if name not in model.vectors]
            return "human" if "human" in hosts else next(iter(hosts or model.populations))
        source = next(x.source for x in _changes(scenario) if x.name in self.effects)
        return model.population_of[str(source)]

    def _move(self, source: str, fraction: Expression) -> Move:
        return Move(name=self.idle, source=source, target=source, fraction=formula_of(fraction))

    def _in_round(self, campaign: Campaign, others: list[str]) -> Campaign:
        """The `others` come before the effects, which add to them."""
        moves, coverage, missed = campaign.moves, f"{self.name}_coverage", []
        own = [at for at, move in enumerate(moves) if move.name in self.effects]
        if not own:
            return campaign
        for move in (moves[at] for at in own):
            assert move.fraction is not None
            taken = move.fraction.tree
            left = Apply("max", (one_minus(taken), 1e-300))  # this move sees only those left
            share = Apply("min", (1.0, product_of([_less(coverage, [taken])], [left])))
            missed.append(self._move(str(move.source), share))
        first, end = own[0], own[-1] + 1
        before = [self._move(name, coverage) for name in others]
        return replace(
            campaign, moves=(*moves[:first], *before, *moves[first:end], *missed, *moves[end:])
        )

    def _hazards(self, scenario: Scenario, others: list[str]) -> dict[str, Expression]:
        effects = _hazards_by_source(scenario, self.effects)
        if not effects:
            return {}
        sure = ["efficacy", "sensitivity", *(f"sensitivity_{x}" for x in scenario.compartments)]
        always: dict[str, Expression] = {f"{self.name}_{key}": 1.0 for key in sure}
        always[f"{self.name}_specificity"] = 0.0
        reach = substitute(sum_of(next(iter(effects.values()))), always)
        missed = {source: _less(reach, own) for source, own in effects.items() if own != [reach]}
        return missed | dict.fromkeys(others, reach)

    def _with_hazards(self, scenario: Scenario, hazards: dict[str, Expression]) -> Scenario:
        added = (
            Transition(name=self.idle, source=name, target=name, rate=formula_of(hazard))
            for name, hazard in hazards.items()
        )
        transitions = (*scenario.model.transitions, *added)
        return replace(scenario, model=replace(scenario.model, transitions=transitions))

    def _spraying(self, scenario: Scenario, control: Control | None) -> Scenario:
        if control is None:
            cause = _(
                "this control is written out, so its rounds are not known. To give it a cost, "
                "state it under [[controls]]."
            )
            raise InputError(cause, f"costs.{self.name}")
        members = scenario.model.populations[self._population(scenario)]
        if control.span is None:
            killing = next(iter(_hazards_by_source(scenario, (f"{self.name}: killed",)).values()))
            yearly = 1 / duration("1 year", scenario.model.time_unit)
            hazard = substitute(sum_of(killing), {f"{self.name}_mortality": yearly})
            return self._with_hazards(scenario, dict.fromkeys(members, hazard))
        moves = tuple(self._move(name, f"{self.name}_coverage") for name in members)
        if control.when:
            campaigns = (
                replace(each, moves=moves) if each.name == self.name and each.when else each
                for each in scenario.campaigns
            )
            return replace(scenario, campaigns=tuple(campaigns))
        dates = {"at": (control.start,), "every": control.every, "until": control.end}
        rounds = Campaign(name=self.name, moves=moves, places=control.places, **dates)  # type: ignore[arg-type]
        return replace(scenario, campaigns=(*scenario.campaigns, rounds))


def reaches_of(scenario: Scenario) -> dict[str, Reach]:
    """By the control's name."""
    found: dict[str, Reach] = {}
    for change in _changes(scenario):
        name, _colon, event = change.name.rpartition(": ")
        if event in _KIND_OF and change.target == f"{change.source}_{name}":
            found[name] = Reach(name, _KIND_OF[event], (change.name,))
        elif event == "killed" and f"{name}_mortality" in scenario.parameters:
            found[name] = Reach(name, "spraying", ())
        elif (
            change.culled and {f"{name}_rate", f"{name}_specificity"} <= scenario.parameters.keys()
        ):
            found.setdefault(name, Reach(name, "culling", killings_of(name)))
    return found


def killings_of(control: str) -> tuple[str, ...]:
    return f"{control}: healthy killed", f"{control}: infected killed"


def _changes(scenario: Scenario) -> list[Change]:
    return [*scenario.model.transitions, *(x for each in scenario.campaigns for x in each.moves)]


def _hazards_by_source(scenario: Scenario, events: tuple[str, ...]) -> dict[str, list[Expression]]:
    found: dict[str, list[Expression]] = {}
    for transition in scenario.model.transitions:
        if transition.name in events:
            found.setdefault(str(transition.source), []).append(transition.rate.tree)
    return found


def _less(whole: Expression, parts: list[Expression]) -> Expression:
    return Apply("max", (0.0, sum_of([whole, *(Apply("neg", (part,)) for part in parts)])))
