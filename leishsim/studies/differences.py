"""All in which a programme differs from the baseline, apart from the controls that it adds."""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from leishsim.files.place_tables import link_entry
from leishsim.messages import N_, _
from leishsim.model.controls.transfer import added_controls, ancestors, origin_of, same_structure
from leishsim.model.formula import Formula
from leishsim.model.model import Model
from leishsim.model.places import Routes
from leishsim.model.scenario import Scenario

Value = float | str | None


@dataclass(frozen=True)
class Difference:
    """A value is None where that scenario has no such thing.

    `kind` is "parameter", "initial count", "setting", "season", "trait", "transition",
    "population", "control", "campaign", "place", "place's value" or "link".
    """

    kind: str
    name: str
    baseline: Value
    programme: Value

    @property
    def label(self) -> str:
        is_plain = self.kind in ("parameter", "place's value")
        return self.name if is_plain else f"{self.name} ({_(self.kind)})"

    @property
    def affects_outcomes(self) -> bool:
        return (self.kind, self.name) != ("setting", "every")

    @property
    def cells(self) -> list[str]:
        """The label and the two values, as text."""
        values = (self.baseline, self.programme)
        return [
            self.label,
            *(f"{x:.6g}" if isinstance(x, float) else x or _("none") for x in values),
        ]


def differences(baseline: Scenario, programme: Scenario) -> list[Difference]:
    """A value that differs only because it is derived from another is not listed again."""
    controls = added_controls(baseline, programme)[0]
    own = {name for control in controls for name in control.parameters}
    old, new = origin_of(baseline, programme), origin_of(programme, baseline)
    own |= old.switches | new.switches
    pair = baseline, programme
    parameters = [
        name
        for name, formula in baseline.parameter_formulas.items()
        if name not in own and programme.parameter_formulas.get(name, formula) != formula
    ]
    counts = [
        name
        for name in dict.fromkeys([*baseline.initial_formulas, *programme.initial_formulas])
        if baseline.initial_formulas.get(name) != programme.initial_formulas.get(name)
    ]
    campaigns = added_controls(programme, baseline)[1]
    return [
        *_unequal(N_("parameter"), *({n: x.parameters[n] for n in parameters} for x in pair)),
        *_unequal(N_("initial count"), *({n: x.initial.get(n, 0.0) for n in counts} for x in pair)),
        *_unequal(N_("setting"), *map(_settings, pair)),
        *_unequal(N_("season"), *map(_seasons, pair)),
        *_unequal(N_("term"), *({n: f.text for n, f in x.terms.items()} for x in pair)),
        *_unequal(N_("input table"), *map(_input_tables, pair)),
        *_unequal(N_("trait"), *map(_traits, pair)),
        *_unequal(N_("population"), _populations(old.base.model), _populations(new.base.model)),
        *_unequal(N_("transition"), _transitions(old.base.model), _transitions(new.base.model)),
        *_of_places(baseline, programme, {*baseline.parameters, *programme.compartments} - own),
        *_unequal(N_("link"), _links(old.base), _links(new.base)),
        *(Difference(N_("control"), n, "yes", None) for n in old.controls if n not in new.controls),
        *(
            Difference(N_("campaign"), n, "yes", None)
            for n in dict.fromkeys(c.name for c in campaigns)
        ),
    ]


def only_adds_controls(baseline: Scenario, programme: Scenario) -> bool:
    """Whether it extends the baseline's model, and inherits all in which it differs."""
    found = set(differences(baseline, programme))
    return any(
        same_structure(ancestor, baseline)
        and any(added_controls(ancestor, programme))
        and found <= set(differences(baseline, ancestor))
        for ancestor in ancestors(programme)
    )


def _unequal(kind: str, old: Mapping[str, Value], new: Mapping[str, Value]) -> Iterator[Difference]:
    for name in {**old, **new}:
        first, second = old.get(name), new.get(name)
        if isinstance(first, float) and isinstance(second, float) and math.isclose(first, second):
            continue
        if first != second:
            yield Difference(kind, name, first, second)


def _of_places(baseline: Scenario, programme: Scenario, names: set[str]) -> Iterator[Difference]:
    """A value is None in a place that takes the scenario's."""
    pair = baseline, programme
    yield from _unequal(N_("place"), *(dict.fromkeys(x.places.names, "yes") for x in pair))
    shared = set(baseline.places.names).intersection(programme.places.names)

    def values(scenario: Scenario) -> dict[str, Value]:
        found: dict[str, Value] = {}
        for place in (place for place in scenario.places if place.name in shared):
            own: dict[str, Value] = {"scale": place.scale, "lat": place.lat, "lon": place.lon}
            own |= {name: _value(x) for name, x in place.values.items() if name in names}
            found |= {f"{place.name}.{name}": value for name, value in own.items()}
        return found

    yield from _unequal(N_("place's value"), *map(values, pair))


def _value(formula: Formula) -> Value:
    return formula.tree if isinstance(formula.tree, float) else formula.text


def _links(scenario: Scenario) -> dict[str, Value]:
    """In the keys of a file. The size and a checksum of a list of weights stand for it."""
    found: dict[str, Value] = {}
    for link in scenario.links:
        entry = dict(link_entry(link, lambda formula: formula and formula.text))
        if isinstance(link.weights, Routes):
            entry["weights"] = _outline(sorted(link.weights.rows), 3)
        found[entry.pop("name")] = ", ".join(f"{key} = {x}" for key, x in entry.items())
    return found


def _outline(rows: Sequence[object], columns: int) -> str:
    return f"{len(rows)} x {columns} ({zlib.crc32(repr(rows).encode()):08x})"


def _settings(scenario: Scenario) -> dict[str, Value]:
    return {
        "time_unit": scenario.model.time_unit,
        "until": scenario.until,
        "every": scenario.every,
        "scale": scenario.scale,
    }


def _seasons(scenario: Scenario) -> dict[str, Value]:
    return {name: " ".join(f"{x:g}" for x in each) for name, each in scenario.seasons.items()}


def _input_tables(scenario: Scenario) -> dict[str, Value]:
    """A table may be long, so its size and a checksum stand for it."""
    return {name: _outline(rows, 2) for name, rows in scenario.input_tables.items()}


def _traits(scenario: Scenario) -> dict[str, Value]:
    traits, homes = scenario.traits, scenario.traits.households
    return {
        **{f"attractiveness.{name}": cv for name, cv in traits.attractiveness.items()},
        **{f"durations.{n}": "fixed" if math.isinf(x) else x for n, x in traits.durations.items()},
        "households.count": homes.count if homes else None,
        "households.local": homes.local if homes else None,
    }


def _populations(model: Model) -> dict[str, Value]:
    return {
        name: ", ".join(sorted(f"{c} (infected)" if c in model.infected else c for c in members))
        for name, members in model.populations.items()
    }


def _transitions(model: Model) -> dict[str, Value]:
    found: dict[str, list[str]] = {}
    for t in model.transitions:
        marks = (
            ["replaced"] * t.replaced + ["culled"] * t.culled + [f"by {c}" for c in sorted(t.by)]
        )
        change = f"{t.source or 'birth'} to {t.target or 'death'} at {t.rate.text.replace(' ', '')}"
        found.setdefault(t.name, []).append(", ".join([change, *marks]))
    return {name: "; ".join(sorted(each)) for name, each in found.items()}
