"""A scenario's places and links, in plain words and as tables for a result's folder."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from leishsim.messages import _, listed, ngettext, sentences, time_unit_name
from leishsim.model.frozen import Floats
from leishsim.model.places import Contact, DistanceKernel, Link, Movement, Routes
from leishsim.model.scenario import Scenario
from leishsim.report.document import Item, Table
from leishsim.report.maps import place_table

if TYPE_CHECKING:
    from leishsim.files import tables as files

PLACES_FILE, WEIGHTS_FILE = "scenario_places.csv", "scenario_weights.csv"
_MOST_COLUMNS = 5


def places_and_links(scenario: Scenario) -> Iterator[str | Item | Table]:
    """Nothing, if there are no places."""
    if not scenario.places:
        return
    linked, model = scenario.metapopulation, scenario.model
    count = ngettext(
        "The model runs in {n} place.",
        "The model runs in each of {n} places.",
        len(linked),
        n=len(linked),
    )
    yield sentences(count, not scenario.links and _("No link joins them."), _("At the start:"))
    counts = linked.initial_counts
    sizes = {n: counts[:, model.positions(x)].sum(axis=1) for n, x in model.populations.items()}
    columns: dict[str, Any] = dict(list(sizes.items())[:_MOST_COLUMNS])
    if model.infected:
        columns[_("all infected")] = counts[:, model.positions(model.infected)].sum(axis=1)
    own = [name for name in scenario.places.columns if name in scenario.parameters]
    titles = {name: f"{name} " if name in columns else name for name in own[:_MOST_COLUMNS]}
    yield place_table(scenario, columns | {x: linked.parameters[n] for n, x in titles.items()})
    for link, weights in zip(scenario.links, linked.weights, strict=True):
        alone = int((np.diff(weights.indptr) == 0).sum())
        idle = ngettext(
            "{n} place has no destination.", "{n} places have no destination.", alone, n=alone
        )
        text = sentences(_effect(scenario, link), _destinations(scenario, link), alone > 0 and idle)
        yield Item(f"{link.name}: ", text)


def parameter_values(scenario: Scenario) -> dict[str, float | str]:
    """Each parameter's value, or its range if places differ in it."""
    if not scenario.places:
        return dict(scenario.parameters)
    by_place = scenario.metapopulation.parameters
    return {name: _span(by_place[name]) for name in scenario.parameters}


def _span(values: Floats) -> float | str:
    low, high = float(values.min()), float(values.max())
    return low if low == high else _("{low:.4g} to {high:.4g}", low=low, high=high)


def _effect(scenario: Scenario, link: Link) -> str:
    if isinstance(link, Contact):
        return _(
            "In {transitions}, the share `{share}` of the exposure happens in other places. "
            "Nobody moves.",
            transitions=listed([f"'{name}'" for name in link.transitions]),
            share=link.share,
        )
    assert isinstance(link, Movement)
    return _(
        "Each individual of {group} leaves its place at the rate `{rate}` per {unit}, and stays "
        "in its compartment.",
        group=listed([f"'{name}'" for name in link.compartments or [link.population]]),
        rate=link.rate,
        unit=time_unit_name(scenario.model.time_unit),
    )


def _destinations(scenario: Scenario, link: Link) -> str:
    if isinstance(weights := link.weights, Routes):
        return ngettext(
            "The destination follows {n} listed weight.",
            "The destinations follow {n} listed weights.",
            len(weights),
            n=len(weights),
        )
    if not isinstance(weights, DistanceKernel):
        return _("All other places are equally likely destinations.")
    value_of = scenario.metapopulation.value_of
    nearness = _(
        "Near places are more likely destinations, by the {shape} kernel with a distance of "
        "{distance:g} km.",
        shape=weights.shape,
        distance=value_of(weights.distance)[0],
    )
    cutoff = 0 if weights.cutoff is None else value_of(weights.cutoff)[0]
    return sentences(
        nearness,
        bool(cutoff) and _("None is further than {cutoff:g} km.", cutoff=cutoff),
        bool(weights.size)
        and _("Each also weighs as much as its '{name}' population.", name=weights.size),
    )


def scenario_tables(scenario: Scenario) -> dict[str, files.Table]:
    """The places' starting numbers, and the weights as shares of each origin, for other tools."""
    if not scenario.places:
        return {}
    import pandas as pd

    linked, places = scenario.metapopulation, scenario.places
    own = {key: [getattr(x, key) for x in places] for key in ("code", "scale", "lat", "lon")}
    numbers = linked.parameters | dict(zip(scenario.compartments, linked.initial.T, strict=True))
    columns: dict[str, Any] = {"name": places.names, **{key: x for key, x in own.items() if any(x)}}
    columns |= {name: numbers[name] for name in places.columns}
    tables: dict[str, files.Table] = {PLACES_FILE: pd.DataFrame(columns)}
    names, parts = pd.Index(places.names), []
    for link, weights in zip(scenario.links, linked.weights, strict=True):
        if link.weights is not None:
            pairs = weights.tocoo()
            ends = {"from": names[pairs.row], "to": names[pairs.col]}
            parts.append(pd.DataFrame({"link": link.name, **ends, "weight": pairs.data}))
    return tables | ({WEIGHTS_FILE: pd.concat(parts)} if parts else {})
