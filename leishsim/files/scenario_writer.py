"""Writes a scenario as a file that stands alone, with everything that it extends resolved."""

from dataclasses import asdict
from typing import Any

import tomli_w

from leishsim.files.place_tables import link_entry, place_row
from leishsim.files.scenario_schema import FORMAT
from leishsim.files.text import TWO_WAY_NUMBER
from leishsim.model.campaign import Campaign
from leishsim.model.costs import Costs
from leishsim.model.formula import Formula
from leishsim.model.model import Change
from leishsim.model.scenario import Scenario
from leishsim.model.traits import FIXED, Traits

_TABLES = ("rows", "weights")


def scenario_document(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain data, in the keys of a scenario file."""
    model = scenario.model
    document = _without_blanks(
        format=FORMAT,
        name=scenario.name,
        about=scenario.about,
        time_unit=model.time_unit,
        until=_tidy(scenario.until),
        every=_tidy(scenario.every),
        first_year=scenario.first_year,
        times=[] if scenario.every else list(map(_tidy, scenario.output_times)),
        scale=_tidy(scenario.scale),
        infected=list(model.infected),
        populations={name: list(members) for name, members in model.populations.items()},
        labels=dict(model.labels),
        parameters={name: _parameter(scenario, name) for name in scenario.parameter_formulas},
        terms={name: _written(formula) for name, formula in scenario.terms.items()},
        inputs={
            name: {"time": [_tidy(time) for time, _ in rows], "value": [_tidy(x) for _, x in rows]}
            for name, rows in scenario.input_tables.items()
        },
        seasons={
            name: list(map(_tidy, multipliers)) for name, multipliers in scenario.seasons.items()
        },
        traits=_traits(scenario.traits),
        initial={name: _written(formula) for name, formula in scenario.initial_formulas.items()},
        transitions=[
            _change(t) | _without_blanks(rate=_written(t.rate), by=_one_or_many(list(t.by)))
            for t in model.transitions
        ],
        campaigns=[_campaign(campaign) for campaign in scenario.campaigns],
        places=_without_blanks(rows=[place_row(place, _written) for place in scenario.places]),
        links=[link_entry(link, _written) for link in scenario.links],
        observations=[
            _without_blanks(name=each.name, event=_one_or_many(list(each.events)))
            | _without_blanks(distribution=each.distribution, examined=each.examined)
            | {key: _written(formula) for key, formula in each.formulas_by_key.items()}
            for each in scenario.observations
        ],
        costs=_costs(scenario.costs),
    )
    if model.declared_vectors is not None:
        document["vectors"] = list(model.declared_vectors)
    return document


def to_toml(scenario: Scenario) -> str:
    """Write a scenario as a file that stands alone.

    Args:
        scenario: The scenario. What it extends, and its controls, are written out in full.

    Returns:
        The text of a TOML file that `load` reads back to an equal scenario.

    Examples:
        >>> import leishsim as ls
        >>> ls.to_toml(ls.load("village")).splitlines()[0]
        'format = 1'
    """
    lines, tables = [], []
    for key, value in scenario_document(scenario).items():
        if isinstance(value, dict):
            tables += ["", f"[{key}]", *_assignments(value)]
        elif key in ("transitions", "campaigns", "links", "observations"):
            for entry in value:
                tables += ["", f"[[{key}]]", *_assignments(entry)]
        else:
            lines += _assignments({key: value})
    return "\n".join([*lines, *tables, ""])


def _assignments(table: dict[str, Any]) -> list[str]:
    return [
        f"{tomli_w.dumps({key: 0}).removesuffix(f' = 0{chr(10)}')} = "
        + (_in_rows(value) if key in _TABLES and isinstance(value, list) else _inline(value))
        for key, value in table.items()
    ]


def _in_rows(rows: list[Any]) -> str:
    if not all(isinstance(row, dict) for row in rows):
        return _inline(rows)
    return "".join(["[\n", *(f"  {_inline(row)},\n" for row in rows), "]"])


def _inline(value: Any) -> str:
    """One line for each key, as people write these files; tomli-w does the quoting."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    text = tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")
    return f"{text}0" if TWO_WAY_NUMBER.fullmatch(text) else text


def _parameter(scenario: Scenario, name: str) -> Any:
    value = _written(scenario.parameter_formulas[name])
    details = _without_blanks(
        about=scenario.parameter_notes.get(name),
        range=list(map(_tidy, scenario.parameter_ranges.get(name, ()))),
        # JSON has no infinity, and no value is larger than this.
        bounds=[_tidy(max(min(x, 1e308), -1e308)) for x in scenario.parameter_bounds.get(name, ())],
    )
    return {"value": value, **details} if details else value


def _costs(costs: Costs) -> dict[str, Any]:
    settings = {"currency": costs.currency, "discount_rate": costs.discount_rate}
    return {key: x for key, x in settings.items() if x is not None} | {
        item: {"value": _tidy(x.value), "range": list(map(_tidy, x.range))}
        if x.range
        else _tidy(x.value)
        for item, x in costs.unit_costs.items()
    }


def _traits(traits: Traits) -> dict[str, Any]:
    return _without_blanks(
        attractiveness={name: {"cv": cv} for name, cv in traits.attractiveness.items()},
        durations={
            n: "fixed" if shape == FIXED else {"shape": shape}
            for n, shape in traits.durations.items()
        },
        households=traits.households and asdict(traits.households),
    )


def _campaign(campaign: Campaign) -> dict[str, Any]:
    return _without_blanks(
        name=campaign.name,
        at=_one_or_many([_tidy(time) for time in campaign.at]),
        every=_tidy(campaign.every),
        until=_tidy(campaign.until),
        when=campaign.when and campaign.when.text,
        repeat=campaign.repeat or None,
        move=[
            _change(m) | _without_blanks(fraction=_written(m.fraction), count=_written(m.count))
            for m in campaign.moves
        ],
        set={name: _written(formula) for name, formula in campaign.settings.items()},
        places=list(campaign.places),
    )


def _change(change: Change) -> dict[str, Any]:
    ends = {"from": change.source, "to": change.target}
    return _without_blanks(
        name=change.name, **ends, replaced=change.replaced or None, culled=change.culled or None
    )


def _written(formula: Formula | None) -> float | str | None:
    if formula is None:
        return None
    is_number = isinstance(formula.tree, float) and Formula.parse(formula.tree) == formula
    return _tidy(float(formula.text)) if is_number else formula.text


def _tidy(number: float | None) -> float | None:
    return int(number) if number is not None and number % 1 == 0 and abs(number) < 1e15 else number


def _one_or_many(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _without_blanks(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value not in (None, "", [], {})}
