"""A fade-out result in an epidemiologist's words, for the terminal, the report and a notebook."""

from leishsim.statistics import Estimate
from leishsim.studies.fadeout.community_size import CriticalSize
from leishsim.studies.fadeout.extinction import WaitingTime
from leishsim.studies.fadeout.splitting import RareExtinction
from leishsim.studies.fadeout.study import FadeOut

FATES = {
    "early": "Died out early",
    "trough": "Faded out in the trough after the first wave",
    "endemic": "Died out from the endemic state",
    "persisted": "Lasted to the end",
}


def findings(result: FadeOut) -> dict[str, list[str]]:
    """Paragraphs by topic. Every range in brackets is a 95 % interval."""
    found = {"invasion": _invasion(result), "time": _time(result), "passage": _passages(result)}
    if result.critical_size:
        found["size"] = [_size(result, result.critical_size)]
    if result.rare:
        found["rare"] = [_rare(result, result.rare)]
    return found


def _invasion(result: FadeOut) -> list[str]:
    runs, chance = result.runs, result.theory.extinction_probability
    text = (
        f"The {runs.replicates:,} {runs.engine} runs start from {result.start}, at scale "
        f"{result.scenario.scale:g}."
    )
    if result.phases:
        text += (
            f" The share in which infection fails to invade is {result.phases.shares['early']:.4g}."
        )
    if chance is not None:
        text += (
            " The branching process, which assumes a large place and no deadline, gives "
            f"{chance:.4g}."
        )
    return [text]


def _time(result: FadeOut) -> list[str]:
    unit, theory = result.scenario.model.time_unit, result.theory
    paragraphs = [f"Time to extinction: {_waiting(result.extinction_time, unit)}"]
    if result.infection_free_share:
        paragraphs.append(
            f"The share of time free of infection is {result.infection_free_share:.3g}."
        )
    exact = [
        f"{value:{style}}{words}"
        for value, style, words in (
            (theory.mean_extinction_time, ".5g", f" {unit}s for the mean time"),
            (theory.extinct_by_horizon, ".4g", " for the chance of extinction by the end"),
        )
        if value is not None
    ]
    if exact:
        paragraphs.append(f"The master equation, which is exact, gives {' and '.join(exact)}.")
    return paragraphs


def _waiting(time: WaitingTime, unit: str) -> str:
    median = (
        f"the median is {_span(time.median, unit)}"
        if time.median
        else f"the median is past {unit} {time.horizon:g}"
    )
    if time.mean:
        return f"{median}, and the mean {_span(time.mean, unit)}."
    return (
        f"{median}. In {time.censored:,} of {len(time.times):,} runs it had not happened by the "
        f"end, so the mean is unknown, and more than {time.restricted_mean.low:.3g} {unit}s."
    )


def _span(time: Estimate, unit: str) -> str:
    high = f"{time.high:.4g}" if time.high < float("inf") else "past the end"
    return f"{time.value:.4g} {unit}s ({time.low:.4g} to {high})"


def _passages(result: FadeOut) -> list[str]:
    unit, paragraphs = result.scenario.model.time_unit, []
    for passage in result.passages:
        ode = (
            "does not get there"
            if passage.ode_time is None
            else f"gets there at {unit} {passage.ode_time:.4g}"
        )
        paragraphs.append(
            f'Time until "{passage.target}": {_waiting(passage.time, unit)} The ODE {ode}.'
        )
    return paragraphs


def _size(result: FadeOut, size: CriticalSize) -> str:
    scenario = result.scenario
    aim = (
        f"to last to {scenario.model.time_unit} {scenario.until:g} with a chance of "
        f"{size.probability:g}"
    )
    if size.scale is None:
        return f"No size was found at which infection is {aim}. {size.note}"
    sizes = ", ".join(f"{name} = {count:,}" for name, count in size.populations.items())
    return f"For infection {aim}, the place must be at scale {size.scale:.3g}. Its size: {sizes}."


def _rare(result: FadeOut, rare: RareExtinction) -> str:
    scenario = result.scenario
    doubt = (
        ""
        if rare.is_reliable
        else " A few repeats carry this estimate, so do not trust it: raise --replicates."
    )
    return (
        f"By splitting, the chance of extinction by {scenario.model.time_unit} {scenario.until:g} "
        f"is {rare.probability:.3g}.{doubt}"
    )
