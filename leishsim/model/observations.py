"""How a column of data comes from the model: what is measured, and with what error."""

from dataclasses import dataclass
from typing import Literal

from leishsim.messages import _
from leishsim.model.errors import InputError, located
from leishsim.model.formula import Formula

Distribution = Literal["negative-binomial", "poisson", "binomial", "exact"]
FORMULAS = ("value", "among", "reporting", "size", "sensitivity", "specificity")
SHARES = ("sensitivity", "specificity")


@dataclass(frozen=True, kw_only=True)
class Observation:
    """It measures the `events` since the last observation, or the `value` of a formula of counts.

    An event is one of the scenario's, or a host population for its new infections. Formulas see
    whole individuals, with the scale. The reported count has `reporting` times that as its mean.

    A survey tests as many of `among` as the data's column `examined` says. Each is infected with
    probability `value / among`, and the count is of positive tests.
    """

    name: str
    distribution: Distribution
    events: tuple[str, ...] = ()
    value: Formula | None = None
    reporting: Formula | None = None
    size: Formula | None = None
    examined: str | None = None
    among: Formula | None = None
    sensitivity: Formula | None = None
    specificity: Formula | None = None

    def __post_init__(self) -> None:
        with located(key=self.key):
            self._check()

    @property
    def key(self) -> str:
        return _("observation '{name}'", name=self.name)

    @property
    def formulas(self) -> list[Formula]:
        return list(self.formulas_by_key.values())

    @property
    def formulas_by_key(self) -> dict[str, Formula]:
        return {key: formula for key in FORMULAS if (formula := getattr(self, key)) is not None}

    @property
    def probabilities(self) -> list[Formula]:
        """Those of its formulas that cannot be above 1."""
        keys = (*SHARES, "reporting") if self.distribution == "binomial" else SHARES
        return [formula for key, formula in self.formulas_by_key.items() if key in keys]

    def _check(self) -> None:
        if (self.value is None) == (not self.events):
            raise InputError(_("it needs either an `event` or a `value`."))
        if (self.size is None) == (self.distribution == "negative-binomial"):
            raise InputError(_('`size` and distribution = "negative-binomial" go together.'))
        if self.distribution == "exact" and self.reporting is not None:
            raise InputError(_('an exact count has no `reporting`. Use distribution = "binomial".'))
        if self.examined is None:
            for key in self.formulas_by_key.keys() & {"among", *SHARES}:
                raise InputError(_("`{key}` belongs to a survey, which needs `examined`.", key=key))
        elif not (self.value and self.among) or self.reporting or self.distribution != "binomial":
            cause = _(
                'a survey needs `value`, `among` and distribution = "binomial", and has no '
                "`reporting`."
            )
            raise InputError(cause)
