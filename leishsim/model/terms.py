"""Named formulas of the counts and the time, and the two names that every formula may use."""

import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache

from leishsim.messages import _
from leishsim.model.errors import InputError, located
from leishsim.model.expression import Expression, substitute
from leishsim.model.formula import NAME, Formula, check_size
from leishsim.model.frozen import FrozenDict
from leishsim.model.model import check_name
from leishsim.model.parameters import in_order_of_use

TIME_NAMES = ("time", "t")


class Vocabulary:
    """What each name stands for. A name that the file defines keeps the file's meaning.

    A parameter that depends on the counts or the time is a term, wherever it was written.
    """

    def __init__(
        self,
        parameters: Mapping[str, Formula],
        terms: Mapping[str, Formula],
        state_names: Collection[str],
    ) -> None:
        for name in terms:
            check_name(name, f"terms.{name}")
            if name in parameters or name in state_names:
                cause = _("'{name}' already names a parameter or a count.", name=name)
                raise InputError(cause, f"terms.{name}")
        formulas = {**parameters, **terms}
        free = [n for n in (*TIME_NAMES, "pi") if n not in formulas and n not in state_names]
        self.time = next((name for name in free if name in TIME_NAMES), None)
        self._meanings: dict[str, Expression] = {
            name: math.pi if name == "pi" else str(self.time) for name in free
        }
        varying, found = {*state_names, *free} - {"pi"}, dict(terms)
        uses = {
            name: _names_in_text(f.text) & {*formulas, *varying} for name, f in formulas.items()
        }
        for name in in_order_of_use({n: used for n, used in uses.items() if used or n in terms}):
            if name in terms or not varying.isdisjoint(uses.get(name, ())):
                varying.add(name)
                with located(key=f"terms.{name}"):
                    found[name] = self.resolved(formulas[name])
                self._meanings[name] = found[name].tree
        self.terms = FrozenDict(found)
        self.parameters = FrozenDict(
            (name, self.resolved(formula))
            for name, formula in parameters.items()
            if name not in found
        )

    def resolved(self, formula: Formula, *, is_condition: bool = False) -> Formula:
        """The same text, with the terms written out in its tree."""
        if _names_in_text(formula.text).isdisjoint([*self._meanings, *TIME_NAMES, "pi"]):
            return formula
        written = (Formula.parse_condition if is_condition else Formula.parse)(formula.text)
        tree = substitute(written.tree, self._meanings)
        check_size(tree)
        return Formula(formula.text, tree)


@lru_cache(maxsize=4096)
def _names_in_text(text: str) -> frozenset[str]:
    """Not those of functions, nor the exponent of a number such as 1e5."""
    return frozenset(re.findall(rf"(?<![\w.]){NAME}\b(?!\s*\()", text))
