"""What a reader must know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from leishsim.inference.inference import Inference
from leishsim.inference.lack_of_fit import Residuals, lack_of_fit
from leishsim.inference.observations import Observations
from leishsim.inference.population import is_human, size_of, usual_population
from leishsim.messages import listed
from leishsim.model.scenario import Scenario

_HIGH_HUMAN_INCIDENCE = 0.01  # in a year; Araguaína's worst, in 2008, was 0.002
_FAR_FROM_VALUE, _FAR_FROM_RANGE = 10, 2  # as factors


def warnings_about(found: Inference, residuals: Residuals, sized: str | None) -> list[str]:
    """Reasons not to use the fit, the root cause first. `sized` is a population of given size."""
    data = residuals.data
    crowded = dict(_too_many_cases(data, is_sized=sized is not None))
    evidence = " ".join([*crowded.values(), *_far_estimates(found)])
    name = next(iter(crowded), data.population_of(data.names[0]))
    size = [_about_size(data.scenario, name, evidence, sized)] if evidence else []
    if not residuals.is_poor:
        return size
    poor = lack_of_fit(residuals, found.search.unknowns.asked, is_too_small=bool(crowded))
    return [*size, poor] if crowded else [poor, *size]


def _about_size(scenario: Scenario, name: str, evidence: str, sized: str | None) -> str:
    if sized:
        return (
            f"The cases are far from what the scenario leads one to expect. {evidence} Check the "
            "size that you gave, and whose cases these are. If both are right, the scenario's own "
            "values do not suit this place, so check those that were assumed."
        )
    option = "--population N" if name == usual_population(scenario) else f"--population {name}=N"
    advice = f"Add `{option}`" if scenario.scale == 1 else f"Give `{option}` and no `--scale`"
    return (
        f"What is the population of this place? The fit took the scenario's own, "
        f"{size_of(scenario, name):,.0f} in '{name}', and the cases may not belong to a place of "
        f"that size. {evidence} {advice}, where N is the true size of '{name}'."
    )


def _too_many_cases(data: Observations, *, is_sized: bool) -> Iterator[tuple[str, str]]:
    """Each with its population. A stated size is doubted only if the cases outnumber it."""
    for series in data.names:
        rows = data.table[data.table["fitted"] & (data.table["series"] == series)]
        name = data.population_of(series)
        yearly = rows["cases"].sum() / max((rows["end"] - rows["start"]).sum(), 1)
        size = size_of(data.scenario, name)
        share = _HIGH_HUMAN_INCIDENCE if is_human(name) and not is_sized else 1
        if size and yearly > share * size and data.scenario.model.infected:
            yield (
                name,
                f"The series '{series}' has {yearly:,.0f} cases a year, which is "
                f"{100 * yearly / size:,.1f} % of {size:,.0f}.",
            )


def _far_estimates(found: Inference) -> Iterator[str]:
    base, asked = found.search.unknowns.base, found.search.unknowns.asked
    for name, estimate in found.estimates.items():
        if name not in base.parameters or name not in asked or asked[name]:
            continue  # limits that the user gave say what is plausible
        start = base.parameters[name]
        low, high = _plausible(base, name)
        # Where the data set no limit on a side, the best value is no evidence.
        too_high = estimate.low is not None and estimate.value > high
        too_low = estimate.high is not None and estimate.value < low
        if not (too_high or too_low):
            continue
        opening = f"The estimate of {name} is {estimate.value:.3g}"
        if name in base.parameter_ranges:
            low, high = base.parameter_ranges[name]
            yield f"{opening}, far outside its range of {low:.3g} to {high:.3g}."
        elif too_high:
            yield f"{opening}, or {estimate.value / start:,.0f} times the scenario's {start:.3g}."
        else:
            yield f"{opening}, or 1/{start / estimate.value:,.0f} of the scenario's {start:.3g}."


def _plausible(scenario: Scenario, name: str) -> tuple[float, float]:
    if name in scenario.parameter_ranges:
        low, high = scenario.parameter_ranges[name]
        return low / _FAR_FROM_RANGE, high * _FAR_FROM_RANGE
    return scenario.parameters[name] / _FAR_FROM_VALUE, scenario.parameters[name] * _FAR_FROM_VALUE


def diagnostics(found: Inference) -> Iterator[str]:
    search, best = found.search, found.best
    law, means = search.likelihood, search.means(best.point)
    if loose := [name for name, x in found.estimates.items() if not (x.identified or x.assumed)]:
        yield (
            f"The data cannot identify {listed(loose)}: very different values fit about as "
            "well, so the best one means little. Fix some from other knowledge, or add data."
        )
    if law.is_poisson and law.is_overdispersed(means, len(best.point)):
        ratio = np.sum(law.residuals(means, 0.0) ** 2) / (len(means) - len(best.point))
        yield (
            f"The counts vary {ratio:.3g} times as much as Poisson allows, so these "
            "intervals are too narrow. Use `--likelihood negative-binomial`."
        )
    if len(found.optima) > 1 and sum(x.misfit < best.misfit + 0.5 for x in found.optima) < 2:
        yield "No two starts found the best fit, so there may be a better one. Raise `--starts`."
    if "r0_cycle" in found.estimates and (note := search.unknowns.base.model.vector_note):
        yield note
    if search.unknowns.base.traits:
        yield "The fit is of the ODE, which leaves out the individuals' traits."
    yield "The intervals take the model, and every number that was not estimated, as right."
