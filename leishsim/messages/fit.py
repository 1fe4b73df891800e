"""What `fit` finds, and its advice."""

from collections.abc import Mapping

from leishsim.messages import AUDIENCE, N_, Catalogue


class Summary(Catalogue):
    estimated = N_(
        "The fit estimated {names} from {counts} counts, and assumed the scenario's other values."
    )
    r0_assumed = N_(
        "R0 was assumed, not estimated: from host to host it is {r0:.3g}, which follows from those "
        "values."
    )
    r0 = N_(
        "R0, from host to host, fits best at {r0:.3g} (95 % interval: {low:.4g} to {high:.4g})."
    )
    unidentified = N_("The data cannot identify {names}.")


class Diagnostic(Catalogue):
    worst_miss = N_(
        "The worst miss is in {period}, with {expected} cases expected and {observed:,} reported "
        "for '{series}'."
    )
    scaled = N_(
        "The scenario was scaled by {scale:.4g} to the size given for '{name}'. Its populations "
        "are now {sizes}."
    )
    too_large = N_(
        "The population is too large to simulate so many times. The predictive band is drawn "
        "around the ODE's counts, and leaves out randomness in the course of the epidemic. For the "
        "same reason, use `--engine ode` with the fitted scenario."
    )
    unidentified = N_(
        "The data cannot identify {names}: very different values fit about as well, so the best "
        "one means little. Fix some from other knowledge, or add data."
    )
    overdispersed = N_(
        "The counts are overdispersed: they vary {ratio:.3g} times as much as Poisson allows, so "
        "these intervals are too narrow. Use `--likelihood negative-binomial`."
    )
    beyond_stated = N_(
        "The counts vary {ratio:.3g} times as much around the ODE as their observations allow, so "
        'these intervals are too narrow. Use distribution = "negative-binomial" and estimate its '
        "`size`, or use `--method filter`."
    )
    as_negative_binomial = N_(
        "The ODE cannot give exact or binomial counts, so those of {names} are taken as negative "
        "binomial around it, with a fitted dispersion. `--method filter` takes them as stated."
    )
    as_poisson = N_(
        "The ODE cannot give exact or binomial counts, so those of {names} are taken as Poisson "
        "around it. `--method filter` takes them as stated."
    )
    local_optimum = N_(
        "No two starts found the best fit, so there may be a better one. Raise `--starts`."
    )
    traits = N_("The fit is of the ODE, which leaves out the individuals' traits.")
    conditional = N_(
        "The intervals take the model, and every number that was not estimated, as right."
    )
    by_header = N_(
        "The column '{column}' is taken for the cases of '{host}', from its header. {option} sets "
        "it."
    )
    only_host = N_(
        "The counts are taken for new infections of '{host}', the only host. {option} sets it."
    )


class Scaling(Catalogue):
    """Which figure of a table gave the size of the population."""

    taken = N_("The size of '{name}' is {size:,}, from {file}.")
    taken_of = N_("The size of '{name}' is {size:,}, from {file}: {figure}.")
    other_year = N_("The data start in {year}, which the table lacks, so this is its nearest year.")


class Size(Catalogue):
    """The cases do not suit the size of the population."""

    given = N_(
        "The cases are far from what the scenario leads one to expect. {evidence} Check the size "
        "that you gave, and whose cases these are. If both are right, the scenario's own values do "
        "not suit this place, so check those that were assumed."
    )
    not_given = N_(
        "What is the population of this place? The fit took the scenario's own, {size:,.0f} in "
        "'{name}', and the cases may not belong to a place of that size. {evidence} Add {option}, "
        "where N is the true size of '{name}'."
    )
    no_scale = N_("Leave out `--scale`.")
    incidence = N_(
        "The series '{series}' has {cases:,.0f} cases a year, which is {percent:,.1f} % of "
        "{size:,.0f}."
    )
    outside_range = N_(
        "The estimate of {name} is {value:.3g}, far outside its range of {low:.3g} to {high:.3g}."
    )
    too_high = N_(
        "The estimate of {name} is {value:.3g}, or {factor:,.0f} times the scenario's {start:.3g}."
    )
    too_low = N_(
        "The estimate of {name} is {value:.3g}, or 1/{factor:,.0f} of the scenario's {start:.3g}."
    )


class LackOfFit(Catalogue):
    poor = N_("The fit is poor, so do not rely on its estimates.")
    size = N_("Settle the size of the population first, since that may be the cause.")
    seasons = N_(
        "The likely cause is a seasonal pattern that the scenario lacks. Write this in a file that "
        "extends the scenario, and fit that file: `seasons.{rate} = {factors}`."
    )
    start = N_(
        "The likely cause is an initial state that is out of balance with the fitted rates: the "
        "model's cases go from {first:,.0f} to {last:,.0f}, and the reported ones from "
        "{first_cases:,.0f} to {last_cases:,.0f}."
    )
    total = N_(
        "The fit expects {expected:,.0f} cases in all against {cases:,.0f}, so the likely cause is "
        "that no value of what was estimated, within its limits, gives the reported number."
    )
    outlier = N_(
        "The other counts agree with each other, so the likely cause is an outbreak, a gap in "
        "reporting or an error in the table. Check that count. To leave it out, make it blank."
    )
    step = N_("The likely cause is a sudden change of level.")
    trend = N_(
        "The likely cause is a trend: a rise or fall in the counts that the model, with these "
        "constant rates, does not follow."
    )
    noise = N_(
        "The misses follow no pattern, so the likely cause is that outbreaks or reporting vary "
        "from one period to the next. The fit then describes only their average. Check the table, "
        "and leave blank any count that is in doubt."
    )
    estimate_more = N_(
        "Estimate {names} too, with {option}. In a trial, the worst miss was then {miss}. A better "
        "fit does not prove the cause."
    )
    nothing_helps = N_("No further estimate that was tried corrects it.")
    campaign = N_(
        "If transmission changed in {year}, write this in a file that extends the scenario, and "
        "fit that file: `campaigns = [{campaign}]`."
    )
    try_drift = N_(
        "To let transmission change over time, use `--method filter` with `--drift {rate}`."
    )
    try_filter = N_(
        "Check the scenario's initial counts. If chance shaped this epidemic, use `--method "
        "filter`."
    )
    fewer_years = N_("Check the scenario's initial counts, or fit fewer years with `--through`.")


# These options take a mapping in Python, so their spelling does not follow from the flag.


def population_option(name: str | None, size: object = "N") -> str:
    if AUDIENCE.uses_flags:
        return f"`--population {name}={size}`" if name else f"`--population {size}`"
    return f"`population={{{name!r}: {size}}}`" if name else f"`population={size}`"


def estimate_option(estimate: Mapping[str, tuple[float, float] | None]) -> str:
    values = (f"{name}={x[0]:g}:{x[1]:g}" if x else name for name, x in estimate.items())
    flags = " ".join(f"--estimate {value}" for value in values)
    return f"`{flags}`" if AUDIENCE.uses_flags else f"`estimate={dict(estimate)}`"


def limits_option(name: str) -> str:
    if AUDIENCE.uses_flags:
        return f"`--estimate {name}=LOW:HIGH`"
    return f"`estimate={{{name!r}: (LOW, HIGH)}}`"


def series_option(whose: str, file: str | None = None) -> str:
    """How to say whose cases a whole `file` holds or, without one, a column."""
    if AUDIENCE.uses_flags:
        return f'`--cases "{whose}={file}"`' if file else f"`--column {whose}=HEADER`"
    return f"`cases={{{whose!r}: read_cases({repr(file) if file else 'FILE, column=HEADER'})}}`"
