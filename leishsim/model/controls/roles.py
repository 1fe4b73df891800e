"""Finds, in any model, the parts that a control acts on."""

import warnings
from collections import defaultdict

from leishsim.model.controls.control import Control
from leishsim.model.errors import InputError, InputWarning, require_known
from leishsim.model.expression import Expression, product_of, sum_of
from leishsim.model.model import Model

Death = tuple[str | None, Expression]
"""Where a dead individual's replacement enters, if anywhere, and the share of deaths that go so."""


class Roles:
    """The stages of the population that a control is for: dogs, or for spraying the vectors."""

    def __init__(self, model: Model, control: Control) -> None:
        self.model = model
        population = control.population or _usual_population(model, control)
        require_known(population, model.populations, "population")
        self.population = population
        self.stages = model.populations[population]
        self.infected = [name for name in self.stages if name in model.infected]
        self.healthy = [name for name in self.stages if name not in model.infected]
        infections = [
            transition for transition in model.transitions if transition.by and transition.source
        ]
        self.susceptible = [
            name for name in self.healthy if any(t.source == name for t in infections)
        ]
        self.infectious = [name for name in self.stages if any(name in t.by for t in infections)]

    def require(self, stages: list[str], lack: str) -> list[str]:
        if not stages:
            raise InputError(
                f"the model cannot express it: in population '{self.population}', {lack}."
            )
        return stages

    @property
    def deaths(self) -> list[Death]:
        """A control's victims are replaced as those are who die a natural death."""
        model, rates = self.model, defaultdict[str | None, list[Expression]](list)
        for t in model.transitions:
            is_death = t.target is None or t.replaced
            is_steady = t.rate.names.isdisjoint(model.state_names)
            if (
                t.source == (self.susceptible or self.stages)[0]
                and is_death
                and (is_steady or not t.replaced)
            ):
                rates[t.target].append(t.rate.tree if is_steady else 0.0)
            elif t.source == (self.susceptible or self.stages)[0] and is_death:
                raise InputError(
                    "the model cannot express it: it is unclear how the dead are replaced, since "
                    f"{t.key} varies with the counts."
                )
        if len(rates) < 2:
            return [(next(iter(rates), None), 1.0)]
        total = sum_of([rate for each in rates.values() for rate in each])
        return [(target, product_of([sum_of(each)], [total])) for target, each in rates.items()]


def guess_note(model: Model, control: Control) -> str | None:
    """What to tell the reader of a control that is meant for dogs, in a model that names none."""
    if control.population or control.kind == "spraying" or "dog" in model.populations:
        return None
    return (
        f"The model has no population 'dog', so the control '{control.name}' acts on "
        f"'{_usual_population(model, control)}', the only host. Its `population` key sets this."
    )


def _usual_population(model: Model, control: Control) -> str:
    vectors = model.vectors
    if not vectors and model.declared_vectors is None and model.possible_vectors:
        vectors = model.possible_vectors[-1:]
        if control.kind == "spraying" or "dog" not in model.populations:
            warnings.warn(
                f"{control.key} names no `population`, so '{vectors[0]}' is taken for the vector, "
                "only because it is listed last. Name the control's `population`.",
                InputWarning,
                stacklevel=2,
            )
    if control.kind == "spraying":
        if len(vectors) != 1:
            raise InputError(
                "the model cannot express it: spraying needs one population of vectors. If there "
                f"is one, name it as `population`: {', '.join(model.vectors or model.populations)}."
            )
        return vectors[0]
    hosts = [name for name in model.populations if name not in vectors]
    if "dog" not in hosts and len(hosts) != 1:
        raise InputError(
            f"there is no population 'dog'. Name one as `population`: {', '.join(hosts)}."
        )
    return "dog" if "dog" in hosts else hosts[0]
