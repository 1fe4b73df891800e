"""Tells a scenario's controls from the place that they act on, and puts them on another place."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from leishsim.messages import _, time_unit_name
from leishsim.model.calendar import Dated, date_of, dated
from leishsim.model.campaign import Campaign
from leishsim.model.controls.control import Control, with_parameters_of
from leishsim.model.controls.kinds import with_controls
from leishsim.model.errors import InputError, located
from leishsim.model.formula import Formula
from leishsim.model.frozen import FrozenDict
from leishsim.model.places import Places
from leishsim.model.scenario import Scenario
from leishsim.model.traits import Traits
from leishsim.model.units import duration


@dataclass(frozen=True)
class Origin:
    """How a scenario was built: `controls` turned `base` into `built`. It extends `parent`."""

    base: Scenario
    controls: Mapping[str, Control]
    built: Scenario
    parent: Scenario | None

    @property
    def switches(self) -> set[str]:
        """The parameters that say where and when the controls act."""
        return self.built.parameter_formulas.keys() - self.base.parameter_formulas.keys()

    def explains(self, scenario: Scenario) -> bool:
        targets = (each.places.values_of(self.switches) for each in (self.built, scenario))
        return same_structure(self.built, scenario) and next(targets) == next(targets)

    def stated_places(self, scenario: Scenario, replaced: Iterable[str]) -> Places:
        """Those of `scenario`, less the switches and the numbers of the controls of these names."""
        outdated = [self.controls[name].parameters for name in replaced if name in self.controls]
        return scenario.places.without(self.switches.union(*outdated))

    def with_targets(self, places: Places) -> Places:
        """With the switches that are on from the start in some places only."""
        return places.updated(self.built.places.values_of(self.switches))


def ancestors(scenario: Scenario) -> Iterator[Scenario]:
    """What its file extends, the nearest first."""
    while isinstance(scenario.origin, Origin) and scenario.origin.parent:
        scenario = scenario.origin.parent
        yield scenario


def same_structure(first: Scenario, second: Scenario) -> bool:
    return all(getattr(first, x) == getattr(second, x) for x in ("model", "campaigns", "links"))


def origin_of(scenario: Scenario, relative: Scenario) -> Origin:
    """A file such as `fitted.toml` has its controls written out. A `relative` may tell them."""
    origins = (each.origin for each in (scenario, relative, *ancestors(relative)))
    known = [x for x in origins if isinstance(x, Origin) and x.explains(scenario)]
    return max(known, key=lambda x: len(x.controls), default=Origin(scenario, {}, scenario, None))


def added_controls(baseline: Scenario, programme: Scenario) -> tuple[list[Control], list[Campaign]]:
    """The controls and campaigns that `programme` has and `baseline` has not."""
    old, new = origin_of(baseline, programme), origin_of(programme, baseline)
    return (
        [control for name, control in new.controls.items() if old.controls.get(name) != control],
        [campaign for campaign in new.base.campaigns if campaign not in old.base.campaigns],
    )


def with_controls_of(baseline: Scenario, programme: Scenario, now: float | None = None) -> Scenario:
    """`baseline`, with the name, controls and campaigns of `programme`.

    With `now`, their times count from then, and none may be earlier. The baseline's own controls
    have acted by then, so they stay as they are, and its campaigns stay first.
    """
    controls, campaigns = added_controls(baseline, programme)
    if now is not None:
        baseline, programme = replace(baseline, origin=None), replace(programme, origin=None)
    if not (controls or campaigns):
        cause = _(
            "it has no `[[controls]]` or `[[campaigns]]` that the baseline lacks. To change other "
            "things, make its `extends` name the baseline, and give it as a programme."
        )
        raise InputError(cause)
    unit, own_unit = baseline.model.time_unit, programme.model.time_unit
    if campaigns and unit != own_unit:
        cause = _(
            "its campaigns are in {own} and the baseline is in {units}. Write them in {units}, in "
            "a file that extends the baseline.",
            own=time_unit_name(own_unit, 2),
            units=time_unit_name(unit, 2),
        )
        raise InputError(cause)
    year = baseline.first_year or (programme.first_year if now is None else None)
    new_time = partial(_on_clock, first_year=year, unit=unit, now=now or 0.0)
    controls = [c.with_values_of(programme).converted(own_unit, unit) for c in controls]
    controls = [control.retimed(new_time) for control in controls]
    for position, campaign in enumerate(campaigns):
        with located(key=campaign.key):
            at = tuple(map(new_time, campaign.at))
            until = None if campaign.until is None else new_time(campaign.until)
        campaigns[position] = replace(campaign, at=at, until=until)
    combined = with_added(baseline, controls, campaigns, programme)
    costs = baseline.costs.updated(programme.costs)
    return replace(combined, name=programme.name, about=programme.about, costs=costs)


def _on_clock(time: float, first_year: int | None, unit: str, now: float) -> float:
    if not isinstance(time, Dated):
        return now + time
    found = dated(time.day, first_year, unit)
    # Weekly data end up to three days from where the model's equal months put that date.
    if first_year and found < now - duration("3 days", unit):
        cause = _(
            "{day} is before the last observation, {now}, and a programme cannot change the past. "
            "Give a later date, or none. What was done belongs in the scenario that is fitted.",
            day=time.day,
            now=date_of(now, first_year, unit),
        )
        raise InputError(cause)
    return max(found, now)


def with_added(
    baseline: Scenario,
    controls: list[Control],
    campaigns: Sequence[Campaign] = (),
    source: Scenario | None = None,
) -> Scenario:
    """`source` is the scenario that they come from. A control replaces one of the same name."""
    source = source or baseline
    old = origin_of(baseline, source)
    bare = _without_controls(baseline, old)
    base = _with_inputs_of(bare, source, controls, campaigns)
    brought = base.parameter_formulas.keys() - bare.parameter_formulas.keys()
    if source is not baseline:
        brought.update(name for control in controls for name in control.parameters)
    if (by_place := source.places.values_of(brought)) and not baseline.places:
        raise InputError(_("its controls differ by place, and the baseline has no [places]."))
    places = old.stated_places(baseline, [control.name for control in controls]).updated(by_place)
    for control in controls:
        if control.name not in old.controls and control.parameters.keys() & base.parameters.keys():
            cause = _(
                "the baseline already has a control of this name. Give this one another `name`."
            )
            raise InputError(cause, control.key)
    base = with_parameters_of(base, controls, dict(old.controls))
    base = replace(base, campaigns=(*base.campaigns, *campaigns))
    everything = {**old.controls, **{control.name: control for control in controls}}
    built = with_controls(base, everything.values())
    origin = Origin(base, everything, built, baseline)
    return replace(
        built,
        places=origin.with_targets(places),
        initial_formulas=baseline.initial_formulas,
        seasons=baseline.seasons,
        traits=baseline.traits,
        origin=origin,
    )


def _without_controls(scenario: Scenario, origin: Origin) -> Scenario:
    """`origin.base`, with the values that `scenario` has now."""
    switches, stated = origin.switches, {each.name: each for each in origin.base.observations}
    copies = set(scenario.compartments).difference(origin.base.compartments)
    return replace(
        scenario,
        model=origin.base.model,
        campaigns=origin.base.campaigns,
        observations=tuple(stated.get(each.name, each) for each in scenario.observations),
        links=origin.base.links,
        places=scenario.places.without(switches | copies),
        parameter_formulas=FrozenDict(
            (name, x) for name, x in scenario.parameter_formulas.items() if name not in switches
        ),
        initial_formulas=FrozenDict(),
        seasons=FrozenDict(),
        traits=Traits(),
    )


def _with_inputs_of(
    base: Scenario, programme: Scenario, controls: list[Control], campaigns: Sequence[Campaign]
) -> Scenario:
    """`base`, with the parameters and terms that the controls use and only `programme` has."""
    formulas = [
        *(formula for control in controls for formula in control.formulas),
        *(formula for campaign in campaigns for formula in campaign.formulas),
    ]
    made = {name for control in controls for name in control.parameters}
    found, terms = dict(base.parameter_formulas), dict(base.terms)
    formulas += [x for own in programme.places.values_of(made).values() for x in own.values()]
    while formulas:
        for name in sorted(formulas.pop().names - found.keys() - terms.keys() - made):
            if name in programme.parameter_formulas:
                found[name] = programme.parameter_formulas[name]
                formulas.append(found[name])
            elif name in programme.terms:
                terms[name] = programme.terms[name]
                formulas.append(Formula.parse(terms[name].text))
    new = found.keys() - base.parameter_formulas.keys()
    details = {
        key: getattr(base, key) | {n: x for n, x in getattr(programme, key).items() if n in new}
        for key in ("parameter_ranges", "parameter_bounds", "parameter_notes")
    }
    return replace(base, parameter_formulas=FrozenDict(found), terms=FrozenDict(terms), **details)
