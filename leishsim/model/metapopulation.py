"""Linked places as engines and theory use them: one local model, and arrays by place."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from leishsim.messages import _
from leishsim.model import checks
from leishsim.model.arithmetic import ROUNDING_ERROR, apportion
from leishsim.model.array_code import ARRAYS
from leishsim.model.campaign import Campaign
from leishsim.model.errors import InputError, located, require_known
from leishsim.model.expression import Apply, Expression, names_in, product_of, sum_of
from leishsim.model.formula import Formula, formula_of, require_name
from leishsim.model.frozen import Floats, FrozenDict
from leishsim.model.model import Transition
from leishsim.model.parameters import definitions, in_order_of_use
from leishsim.model.places import Contact, DistanceKernel, Link, Movement, Places, Routes
from leishsim.model.weights import equal_weights, kernel_weights, listed_weights

if TYPE_CHECKING:
    from leishsim.model.scenario import Scenario

# Columns that tables of runs have, beside the compartments, where there are places.
_COLUMN_NAMES = (
    "place",
    "first_extinction_time",
    "infection_free_time",
    "first_infection_time",
    "reintroductions",
)


@dataclass(frozen=True)
class Departure:
    """The local `transition` leaves an individual in its compartment, but in another place.

    From place a it goes to b with probability `weights[a, b]` of the `link`. Both are positions.
    """

    transition: int
    link: int


@dataclass(frozen=True)
class Exposure:
    """In place a, the local `transition` has a further hazard from other places.

    That is `share` in a, times the sum over b of `weights[a, b]` times `hazard` in b. Both are
    written in the local model's names, and `share` in parameters alone.
    """

    transition: int
    link: int
    share: Expression
    hazard: Expression


def changes_with_time(scenario: "Scenario", parameter: str) -> bool:
    """Whether a campaign, a season or a table changes it, or a parameter of its formula."""
    used = names_in(scenario.inlined(parameter))
    return any(not used.isdisjoint(campaign.settings) for campaign in scenario.schedule)


class Metapopulation:
    """Formulas see a place's counts divided by its entry in `scales`.

    Attributes:
        local: The model of any one place. Its transitions are the scenario's, of which those with
            contacts keep only their part at home, and then one for each of `departures`. Its
            campaigns are the scenario's. Take its numbers from the arrays here.
        weights: For each link, a row for each origin that sums to 1. Where a row is empty, the
            local rate of departure or share of exposure is 0.
        inputs: By place, and in the order of `local.inputs`.
        initial: By place and compartment, before any scale.
        sizes: Each place's own `scale`.
        scales: `sizes`, times the scenario's scale.
    """

    def __init__(self, scenario: "Scenario") -> None:
        self._scenario, self.places, self.links = scenario, scenario.places, scenario.links
        self._formulas = dict(scenario.parameter_formulas)
        self._given: dict[str, Floats] = {}
        self._check_names()
        self.sizes = np.array([place.scale for place in self.places])
        self.scales = self.sizes * scenario.scale
        uses = {name: self._used_in_places(name) | x.names for name, x in self._formulas.items()}
        for name in filter(self.places.columns.__contains__, in_order_of_use(uses)):
            self._add_column(name)
        self.initial = self._initial_state()
        self.weights = tuple(map(self._weights_of, self.links))
        self.departures: list[Departure] = []
        self.exposures: list[Exposure] = []
        self.local = self._local_model()
        starts = (self._given.get(name, x) for name, x in self.local.inputs.items())
        self.inputs = np.reshape([self._by_place(x) for x in starts], (-1, len(self))).T.copy()
        self._check_links()
        self._check_values()

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def initial_counts(self) -> NDArray[np.int64]:
        """By place and compartment. Rounding keeps each population's total in each place."""
        shares, model = self.initial * self.scales[:, None], self.local.model
        counts: NDArray[np.int64] = shares.round().astype(np.int64)
        for members in map(model.positions, model.populations.values()):
            for place in np.flatnonzero((shares != counts)[:, members].any(axis=1)):
                counts[place, members] = apportion(shares[place, members].tolist())
        return counts

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        """Each parameter by place, at the start and before any seasonal multiplier."""
        return self._parameters()

    @property
    def unlinked_inputs(self) -> Floats:
        """`inputs`, with every link cut."""
        return np.where(np.isin(list(self.local.inputs), self._on), 0.0, self.inputs)

    def value_of(self, formula: Formula) -> Floats:
        """A formula of parameters, such as a campaign's amount, by place."""
        return self._evaluate(formula.tree, self.parameters)

    def evaluate(self, expression: Expression, state: Floats, inputs: Floats) -> Floats:
        """An expression in the local names, by place. `state` is in the form of `initial`."""
        values = dict(zip(self.local.compartments, state.T, strict=True))
        values.update(zip(self.local.inputs, inputs.T, strict=True))
        return self._evaluate(self.local.expanded(expression), values)

    def targets(self, campaign: Campaign) -> NDArray[np.bool_]:
        """The places in which one of the scenario's `schedule` acts."""
        chosen = np.full(len(self), not campaign.places)
        chosen[[self.places.index[name] for name in campaign.places]] = True
        return chosen

    def isolated(self, place: int) -> "Scenario":
        """That place alone, with its links cut."""
        local, name = self.local, self.places.names[place]
        values = {n: float(x[place]) for n, x in self._given.items()} | dict.fromkeys(self._on, 0)
        own = zip(self._scenario.campaigns, local.campaigns, strict=True)
        initial = zip(local.compartments, map(Formula.parse, self.initial[place]), strict=True)
        return replace(
            local,
            name=name,
            scale=self.scales[place],
            parameter_formulas=local.parameter_formulas
            | {n: Formula.parse(x) for n, x in values.items()},
            initial_formulas=FrozenDict(initial),
            campaigns=tuple(each for stated, each in own if self.targets(stated)[place]),
        )

    def unreached(self) -> list[str]:
        """The places to which no link can bring infection."""
        reached = np.zeros(len(self), bool)
        for link, weights in zip(self.links, self.weights, strict=True):
            reached |= weights.sum(axis=0 if isinstance(link, Movement) else 1) > 0
        return [self.places.names[at] for at in np.flatnonzero(~reached)] if self.links else []

    def _by_place(self, value: Any) -> Floats:
        return np.broadcast_to(np.asarray(value, float), len(self))

    def _evaluate(self, expression: Expression, values: Mapping[str, Any]) -> Floats:
        with np.errstate(all="ignore"):
            return self._by_place(ARRAYS.evaluate(expression, values))

    def _parameters(self) -> dict[str, Floats]:
        derived = definitions(self._formulas)
        plain = {
            name: self._given[name] if name in self._given else self._evaluate(formula.tree, {})
            for name, formula in self._formulas.items()
            if name not in derived
        }
        return plain | {name: self._evaluate(tree, plain) for name, tree in derived.items()}

    def _column(self, name: str, values: Mapping[str, Any], default: Any) -> Floats:
        column = self._by_place(default).copy()
        results: dict[Formula, Floats] = {}
        for at, place in enumerate(self.places):
            if (formula := place.values.get(name)) is None:
                continue
            if isinstance(formula.tree, float):
                column[at] = formula.tree
                continue
            if formula not in results:
                for used in sorted(formula.names):
                    require_name(used, values, _("parameter"), f"{place.key}, {name}")
                results[formula] = self._evaluate(formula.tree, values)
            column[at] = results[formula][at]
        return column

    def _new_input(self, wanted: str, default: float, values: Any) -> str:
        name = self._scenario.unused_name(wanted)
        self._formulas[name], self._given[name] = Formula.parse(default), self._by_place(values)
        return name

    def _used_in_places(self, name: str) -> set[str]:
        """The other parameters in the places' own formulas for this one."""
        scenario, found = self._scenario, set[str]()
        places = self.places if name in self.places.columns else ()
        for place in (x for x in places if name in x.values and x.values[name].names):
            key, names = f"{place.key}, {name}", place.values[name].names
            checks.require_parameters(scenario, names - found, key)
            sources = names | self._formulas[name].names if name in names else names
            for used in sorted(sources - {name} - found):
                if changes_with_time(scenario, used):
                    cause = _(
                        "a place's value is fixed at the start, so it would not follow '{used}', "
                        "which changes with time. Write that formula under [parameters], multiply "
                        "it by a second parameter, and give that one by place.",
                        used=used,
                    )
                    raise InputError(cause, key)
                found.add(used)
        return found

    def _add_column(self, name: str) -> None:
        """A formula sees the place's other parameters. In it, its own name is the usual value."""
        known, formula = self._parameters(), self._formulas[name]
        column = self._column(name, known, known[name])
        if not formula.names:
            self._given[name] = column
            return
        # Where it is not given, a derived parameter must go on following its formula.
        is_given = np.array([name in place.values for place in self.places])
        own = self._new_input(f"{name}_here", 0, np.where(is_given, column, 0))
        follows = self._new_input(f"{name}_follows", 1, ~is_given)
        self._formulas[name] = formula_of(sum_of([own, product_of([follows, formula.tree])]))

    def _initial_state(self) -> Floats:
        scenario, parameters = self._scenario, self._parameters()
        columns = []
        for name in scenario.compartments:
            formula = scenario.initial_formulas.get(name)
            default = self._evaluate(formula.tree, parameters) if formula else 0.0
            columns.append(self._column(name, parameters, default))
        state = np.column_stack(columns)
        return np.where((state > -ROUNDING_ERROR) & (state <= 0), 0.0, state)

    def _weights_of(self, link: Link) -> sparse.csr_array:
        with located(key=link.key):
            if isinstance(link.weights, Routes):
                return listed_weights(link.weights, self.places)
            if not isinstance(kernel := link.weights, DistanceKernel):
                return equal_weights(len(self))
            model, sizes = self._scenario.model, np.ones(len(self))
            if kernel.size is not None:
                require_known(kernel.size, model.populations, _("population"))
                members = model.positions(model.populations[kernel.size])
                sizes = self.sizes * self.initial[:, members].sum(axis=1)
            return kernel_weights(kernel, self.places, self._scenario.parameters, sizes)

    def _local_model(self) -> "Scenario":
        scenario, model = self._scenario, self._scenario.model
        transitions = list(model.transitions)
        self._on: list[str] = []
        for at, (link, weights) in enumerate(zip(self.links, self.weights, strict=True)):
            self._on.append(self._new_input(f"{link.name}_linked", 1, np.diff(weights.indptr) > 0))
            if isinstance(link, Movement):
                rate = formula_of(product_of([self._on[at], link.rate.tree]))
                for name in link.compartments or model.populations[str(link.population)]:
                    self.departures.append(Departure(len(transitions), at))
                    transitions += [Transition(name=link.name, source=name, target=name, rate=rate)]
            elif isinstance(link, Contact):
                share = product_of([self._on[at], link.share.tree])
                self.exposures += [
                    Exposure(position, at, share, transition.rate.tree)
                    for position, transition in enumerate(model.transitions)
                    if transition.name in link.transitions
                ]
        for position, away in self._shares_away().items():
            home = product_of(
                [sum_of([1.0, Apply("neg", (away,))]), transitions[position].rate.tree]
            )
            transitions[position] = replace(transitions[position], rate=formula_of(home))
        return replace(
            scenario,
            model=replace(model, transitions=tuple(transitions)),
            parameter_formulas=FrozenDict(self._formulas),
            campaigns=tuple(replace(campaign, places=()) for campaign in scenario.campaigns),
            places=Places(),
            links=(),
            origin=None,
        )

    def _shares_away(self) -> dict[int, Expression]:
        shares: dict[int, list[Expression]] = {}
        for exposure in self.exposures:
            shares.setdefault(exposure.transition, []).append(exposure.share)
        return {position: sum_of(each) for position, each in shares.items()}

    def _check_names(self) -> None:
        scenario, model = self._scenario, self._scenario.model
        known = dict.fromkeys([*scenario.parameter_formulas, *scenario.compartments])
        for name in filter(model.index.__contains__, _COLUMN_NAMES):
            cause = _("'{name}' is a reserved name. Choose another.", name=name)
            raise InputError(cause, "populations")
        for name in self.places.columns:
            first = next(place for place in self.places if name in place.values)
            require_known(name, known, _("parameter or compartment"), first.key)
            if name in scenario.input_tables:
                cause = _(
                    "'{name}' follows a table of inputs, which holds for every place. Multiply it "
                    "by a second parameter, and give that one by place.",
                    name=name,
                )
                raise InputError(cause, first.key)
        for campaign in scenario.campaigns:
            for name in campaign.places:
                require_known(name, self.places.index, _("place"), campaign.key)
        events = {transition.name for transition in model.transitions}
        for at, link in enumerate(self.links):
            if any(link.name == other.name for other in self.links[:at]):
                cause = _("two links have this name. Give each a `name` of its own.")
                raise InputError(cause, link.key)
            fixed = link.formulas
            if isinstance(link, Movement):
                checks.check_names(scenario, fixed.pop(0), link.key, may_use_time=True)
                if link.population is not None:
                    require_known(link.population, model.populations, _("population"), link.key)
                model.check_compartments(link.compartments, link.key)
                if link.name in events:
                    cause = _("a transition has this name too. Give the link another `name`.")
                    raise InputError(cause, link.key)
            elif isinstance(link, Contact):
                for name in link.transitions:
                    require_known(name, events, _("transition"), link.key)
                if any(t.name in link.transitions and not t.source for t in model.transitions):
                    cause = _("a contact needs someone to expose: a transition with a `from`.")
                    raise InputError(cause, link.key)
            for formula in fixed:
                checks.require_parameters(scenario, formula.names, link.key)

    def _check_links(self) -> None:
        scenario = self._scenario
        varying = {*self.places.columns, *(n for c in scenario.schedule for n in c.settings)}
        for link in self.links:
            numbers = link.weights.formulas if isinstance(link.weights, DistanceKernel) else []
            used = {n for x in numbers for n in x.names | names_in(scenario.inlined(x.tree))}
            for name in sorted(used & varying):
                cause = _(
                    "its weights are fixed at the start, so '{name}' cannot change with the time "
                    "or the place.",
                    name=name,
                )
                raise InputError(cause, link.key)
        shares = [(e.link, e.share) for e in self.exposures]
        away = self._shares_away()
        shares += [(e.link, away[e.transition]) for e in self.exposures]
        for at, share in dict.fromkeys(shares):
            for inputs in self._inputs_over_time(names_in(self.local.inlined(share))):
                values = self.evaluate(share, self.initial, inputs)
                for place in np.flatnonzero(~((values >= 0) & (values <= 1 + 1e-15))):
                    cause = _(
                        "the share of exposure in other places must be from 0 to 1. In '{place}' "
                        "it comes to {value:g}.",
                        place=self.places.names[place],
                        value=values[place],
                    )
                    raise InputError(cause, self.links[at].key)

    def _inputs_over_time(self, watched: set[str]) -> Iterator[Floats]:
        """At the start, and after each single campaign that sets one of the `watched`."""
        yield self.inputs
        names = list(self.local.inputs)
        for campaign in self._scenario.schedule:
            if not watched.isdisjoint(campaign.settings):
                inputs, chosen = self.inputs.copy(), self.targets(campaign)
                for name, formula in campaign.settings.items():
                    inputs[chosen, names.index(name)] = self.value_of(formula)[chosen]
                yield inputs

    def _check_values(self) -> None:
        """Finds the doubtful places all at once. Building one of them then gives the message."""
        local, ranges = self.local, list[tuple[Floats, float, float]]()

        def bounds(name: str) -> tuple[float, float]:
            return local.parameter_bounds.get(name, (-math.inf, math.inf))

        ranges += [(values, *bounds(name)) for name, values in self.parameters.items()]
        ranges += [
            (self.parameters[name] * pick(factors), *bounds(name))
            for name, factors in local.seasons.items()
            for pick in (min, max)
        ]
        ranges += [(values, 0, math.inf) for values in self.initial.T]
        coefficients = [x for _transition, x in checks.coefficients(local, local.inputs)]
        for rate in (*local.rates, *coefficients):
            ranges += [(self.evaluate(rate, self.initial, self.inputs), -1e-15, math.inf)]
        for campaign in local.campaigns:
            ranges += [(self.value_of(x), *bounds(n)) for n, x in campaign.settings.items()]
            after = self.parameters | {n: self.value_of(x) for n, x in campaign.settings.items()}
            after = dict(zip(local.inputs, self.inputs.T, strict=True)) | after
            changed = (x for x in coefficients if not names_in(x).isdisjoint(campaign.settings))
            ranges += [(self._evaluate(x, after), -1e-15, math.inf) for x in changed]
            for move in campaign.moves:
                if amount := move.fraction or move.count:
                    ranges += [(self.value_of(amount), 0, 1 if move.fraction else math.inf)]
        is_sound = np.all([np.isfinite(x) & (x >= low) & (x <= high) for x, low, high in ranges], 0)
        for place in np.flatnonzero(~is_sound):
            try:
                self.isolated(int(place))
            except InputError as error:
                error.key = ", ".join(filter(None, [self.places.rows[place].key, error.key]))
                raise
        checks.check_headcount(float(self.scales @ self.initial.sum(axis=1)), "places")
