"""Linked places as one large model, for the methods and formats that know only one place."""

from dataclasses import replace

from leishsim.messages import _
from leishsim.model.campaign import Campaign
from leishsim.model.errors import LimitError
from leishsim.model.expression import Apply, Expression, product_of, substitute
from leishsim.model.formula import Formula, formula_of
from leishsim.model.frozen import FrozenDict, Value
from leishsim.model.model import MAX_COMPARTMENTS, Model, Transition
from leishsim.model.scenario import Scenario

_MOST_TRANSITIONS = 20_000


def written_out(scenario: Scenario, *, whole_counts: bool = False) -> Scenario:
    """The same process, with compartment X of place 2 as `X_2`. Without places, the scenario.

    Compartments are ordered by population, then place. With `whole_counts` it starts from the very
    counts that the engines round to. Traits are left out.
    """
    return _Writer(scenario).finished(whole_counts) if scenario.places else scenario


def name_in_place(name: str, place: int) -> str:
    return f"{name}_{place + 1}"


def size_of(scenario: Scenario) -> tuple[int, int]:
    """How many compartments and transitions its places need, at most."""
    linked, model = scenario.metapopulation, scenario.local.model
    links = [x.link for x in linked.departures] + [x.link for x in linked.exposures]
    across = sum(linked.weights[link].nnz for link in links)
    return len(linked) * len(model.compartments), len(linked) * len(model.transitions) + across


def model_of_places(scenario: Scenario) -> Model:
    """The written-out model without its transitions, which is cheap for many places too."""
    model, places = scenario.model, scenario.places.names
    return replace(
        model,
        populations=FrozenDict(
            (n, _everywhere(x, len(places))) for n, x in model.populations.items()
        ),
        transitions=(),
        infected=_everywhere(model.infected, len(places)),
        labels=FrozenDict(
            (name_in_place(name, place), f"{model.labels.get(name, name)}, {title}")
            for place, title in enumerate(places)
            for name in model.compartments
        ),
    )


def _everywhere(names: tuple[str, ...], places: int) -> tuple[str, ...]:
    return tuple(name_in_place(name, place) for place in range(places) for name in names)


class _Writer:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.linked = scenario, scenario.metapopulation
        self.local, self.places = self.linked.local, range(len(self.linked))
        compartments, transitions = size_of(scenario)
        if compartments > MAX_COMPARTMENTS or transitions > _MOST_TRANSITIONS:
            cause = _(
                "Written as one model, the places need {compartments:,} compartments and "
                "{transitions:,} transitions, which is too many for this. Use fewer places.",
                compartments=compartments,
                transitions=transitions,
            )
            raise LimitError(cause)
        self.meanings = list(map(self._meanings, self.places))

    def _meanings(self, place: int) -> dict[str, Expression]:
        model, size = self.local.model, float(self.linked.sizes[place])
        counts = {name: name_in_place(name, place) for name in model.compartments}
        amounts = {**counts, **{n: substitute(x, counts) for n, x in model.totals.items()}}
        return {
            **{name: name_in_place(name, place) for name in self.local.parameter_formulas},
            **{n: x if size == 1 else Apply("/", (x, size)) for n, x in amounts.items()},
        }

    def formula(self, tree: Expression, place: int, *factors: Expression) -> Formula:
        return formula_of(product_of([*factors, substitute(tree, self.meanings[place])]))

    def routes(self, link: int, place: int) -> list[tuple[int, float]]:
        row = self.linked.weights[link][[place]]
        return list(zip(row.indices.tolist(), row.data.tolist(), strict=True))

    def transitions(self, place: int) -> list[Transition]:
        linked, found = self.linked, []
        leaving = {each.transition: each.link for each in linked.departures}
        for position, transition in enumerate(self.local.model.transitions):
            own = replace(
                transition,
                source=transition.source and name_in_place(transition.source, place),
                target=transition.target and name_in_place(transition.target, place),
                by=tuple(name_in_place(name, place) for name in transition.by),
            )
            rate, size = transition.rate.tree, float(linked.sizes[place])
            if position in leaving:
                found += [
                    replace(
                        own,
                        target=name_in_place(str(transition.target), other),
                        rate=self.formula(rate, place, weight),
                    )
                    for other, weight in self.routes(leaving[position], place)
                ]
                continue
            births = [size] if transition.source is None and size != 1 else []
            found.append(replace(own, rate=self.formula(rate, place, *births)))
            found += [
                replace(
                    own,
                    by=tuple(name_in_place(name, other) for name in transition.by),
                    rate=self.formula(
                        each.hazard, other, substitute(each.share, self.meanings[place]), weight
                    ),
                )
                for each in linked.exposures
                if each.transition == position
                for other, weight in self.routes(each.link, place)
            ]
        return found

    def campaign(self, campaign: Campaign, place: int) -> Campaign:
        size = float(self.linked.sizes[place])
        moves = (
            replace(
                move,
                source=move.source and name_in_place(move.source, place),
                target=move.target and name_in_place(move.target, place),
                fraction=move.fraction and self.formula(move.fraction.tree, place),
                count=move.count and self.formula(move.count.tree, place, size),
            )
            for move in campaign.moves
        )
        settings = campaign.settings.items()
        return replace(
            campaign,
            places=(),
            when=campaign.when and self.formula(campaign.when.tree, place),
            moves=tuple(moves),
            settings=FrozenDict(
                (name_in_place(name, place), self.formula(x.tree, place)) for name, x in settings
            ),
        )

    def finished(self, whole_counts: bool) -> Scenario:
        linked, local, model, places = self.linked, self.local, self.local.model, self.places
        names = _everywhere(model.compartments, len(places))
        state = linked.initial * linked.sizes[:, None]
        if whole_counts:
            state = linked.initial_counts / local.scale
        transitions = tuple(t for place in places for t in self.transitions(place))
        whole = replace(model_of_places(self.scenario), transitions=transitions)
        used = {name for t in whole.transitions for name in t.rate.names}
        parameters = {
            name_in_place(name, place): (
                self.formula(formula.tree, place)
                if formula.names
                else Formula.parse(linked.parameters[name][place])
            )
            for place in places
            for name, formula in local.parameter_formulas.items()
        }
        while more := {n for x in used & parameters.keys() for n in parameters[x].names} - used:
            used |= more

        def where_used(tables: FrozenDict[Value]) -> FrozenDict[Value]:
            each = ((name_in_place(n, at), x) for n, x in tables.items() for at in places)
            return FrozenDict((name, table) for name, table in each if name in used)

        return Scenario(
            name=local.name,
            about=local.about,
            model=whole,
            until=local.until,
            every=local.every,
            output_times=local.output_times,
            scale=local.scale,
            parameter_formulas=FrozenDict(parameters),
            initial_formulas=FrozenDict(zip(names, map(Formula.parse, state.flat), strict=True)),
            campaigns=tuple(
                self.campaign(campaign, place)
                for campaign in self.scenario.campaigns
                for place in places
                if linked.targets(campaign)[place]
            ),
            seasons=where_used(local.seasons),
            input_tables=where_used(local.input_tables),
        )
