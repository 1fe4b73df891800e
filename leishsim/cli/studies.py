"""The verbs that run a study of a scenario."""

import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.forecast import after_fit, is_a_folder
from leishsim.cli.options import option, switch
from leishsim.cli.output import Output
from leishsim.cli.status import Concluded, Status
from leishsim.cli.verb import Job, Source, verb
from leishsim.garbage import import_for_good
from leishsim.messages import N_, _
from leishsim.model.errors import InputError, located

_STATUS = {"agree": Status.DONE, "differ": Status.DIFFER, "inconclusive": Status.INCONCLUSIVE}


@verb(
    N_("R0, equilibria and the probability of extinction, from theory."), without=("until", "every")
)
def analyze(
    source: Source,
    matrices: bool = switch("--matrices", N_("Also show F and V.")),
    thresholds: list[str] | None = option(
        "PARAMETER", N_("Also find its value that brings R0 to 1. Repeatable."), "--threshold"
    ),
    out: Path | None = option("DIR", N_("Also write a result folder.")),
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    import_for_good("leishsim.analysis")
    from leishsim.model.diagnostics import require_sources_listed
    from leishsim.studies.threshold import AnalysisWithThresholds

    scenario = source.scenario

    def work(_checkpoint: Path | None) -> AnalysisWithThresholds:
        with located(file=source.name):
            require_sources_listed(scenario)
            found = tuple(ls.threshold(scenario, each) for each in dict.fromkeys(thresholds or ()))
        return AnalysisWithThresholds(ls.analyze(scenario), found, matrices)

    Output("analyze", out, overwrite, as_json, saves_by_default=False).produce(scenario.name, work)


@verb(N_("Simulate a scenario on one engine."))
def run(
    job: Job,
    engine: options.Engine = "mesa",
    replicates: options.Replicates = 100,
    count_events: bool = switch("--count-events", N_("Count each transition and campaign.")),
    log_events: bool = switch("--log-events", N_("Save every event with its agent (mesa).")),
    no_trajectories: bool = switch(
        "--no-trajectories", N_("Keep only statistics by time, and final states.")
    ),
) -> None:
    if log_events and not job.output.saves:
        raise InputError(_("the log goes in a result folder: add `--out`."), "--log-events")

    def study(scenario: "ls.Scenario", checkpoint: Path | None, **shared: Any) -> "ls.Runs":
        kept = job.output.saves and not no_trajectories
        try:
            return _simulate(scenario, checkpoint=checkpoint, keep_trajectories=kept, **shared)
        except ls.Interrupted as interruption:
            count = interruption.runs.replicates if interruption.runs else 0
            print(_("Interrupted, with {count} replicates finished.", count=count), file=sys.stderr)
            if count:
                job.output.deliver(interruption.runs, checkpoint and checkpoint.parent)
            raise

    job.run(
        study,
        engine=engine,
        replicates=replicates,
        count_events=count_events,
        log_events=log_events,
    )


def _simulate(scenario: "ls.Scenario", **settings: Any) -> "ls.Runs":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ls.UnfinishedWarning)  # it ends the command as an error
        return ls.simulate(scenario, **settings)


@verb(N_("When and how often infection dies out, beside theory."))
def fadeout(
    job: Job,
    introduce: str | None = option(
        "NAME", N_("Start with one infected of this population or compartment.")
    ),
    from_endemic: bool = switch("--from-endemic", N_("Start from the endemic state.")),
    first: list[str] | None = option(
        "TARGET", N_("Also time an event, or a condition such as 'I >= 20'. Repeatable.")
    ),
    critical_size: str | None = option(
        "PROBABILITY", N_("Also find the scale at which infection lasts with this probability.")
    ),
    persistence_map: bool = switch("--persistence-map", N_("Also map persistence by size and R0.")),
    rare: bool = switch("--rare", N_("Also estimate a very rare extinction, by splitting.")),
    engine: str = option(
        "NAME", N_("ssa (counts), leap (in time steps), auto or mesa (agents)."), default="ssa"
    ),
    replicates: int | None = option("N", N_("How many runs. Default: 10000, or 200 on mesa.")),
) -> None:
    aim = None if critical_size is None else options.share(critical_size, "--critical-size")
    start = {"introduce": introduce, "from_endemic": from_endemic}
    extras = {"critical_size": aim, "persistence_map": persistence_map, "rare": rare}
    job.run(ls.fade_out, first=first or (), engine=engine, replicates=replicates, **start, **extras)


@verb(
    N_(
        "Control programmes side by side, against the first SCENARIO as their baseline.\n\n--set "
        "changes each scenario that has the name.\n\nThe first may be the folder of a fit. The "
        "controls of each other file then start at its last observation, and --until is a date or "
        "a span from there."
    )
)
def programmes(
    job: Job,
    others: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help=N_("Each programme."))
    ] = None,
    controls: list[str] | None = option(
        "FILE", N_("A programme: this file's controls on the baseline. Repeatable.")
    ),
    as_written: bool = switch(
        "--as-written", N_("Run each SCENARIO with its own values, not the baseline's.")
    ),
    host: str | None = option("NAME", N_("The population whose cases rank them. Default: human.")),
    cost: list[str] | None = option(
        "ITEM=VALUE",
        N_(
            "The cost of a case, of an event, or of each one whom a control reaches, as in "
            "case=500 or collars=10. VALUE may be LOW:HIGH. Repeatable."
        ),
    ),
    currency: str | None = option("TEXT", N_("The currency of the costs. Nothing is converted.")),
    discount_rate: float | None = option(
        "RATE", N_("The yearly rate for costs and cases, such as 0.05. Default: none.")
    ),
    engine: str | None = option(
        "NAME", N_("ssa, mesa, leap, auto or ode. Default: ssa, or auto with a fit.")
    ),
    replicates: options.Replicates = 400,
) -> None:
    from leishsim.files.scenario_reader import load_programme, warn_of_thousands

    prices = options.assignments(cost, "--cost", last_wins=True)
    for text in prices.values():
        warn_of_thousands(text, "--cost", usually_whole=True)
    shared = job.run_options
    shared |= {"cost": prices, "currency": currency, "discount_rate": discount_rate}
    shared |= {"as_written": as_written, "host": host, "engine": engine, "replicates": replicates}
    if is_a_folder(job.name):
        after_fit(job, [*(others or ()), *(controls or ())], shared)
        return
    names = [job.name, *(others or ())]
    whole = [ls.load(name) for name in names]
    parts = [load_programme(name, whole[0]) for name in controls or ()]
    known = {name for x in (*whole, *parts) for name in (*x.parameters, *x.compartments)}

    def values_for(scenario: "ls.Scenario") -> list[str]:
        """A name that no scenario has is kept, so that it is refused."""
        foreign = known - {*scenario.parameters, *scenario.compartments}
        keys = ((text.partition("=")[0].rpartition(".")[2], text) for text in job.values or ())
        return [text for key, text in keys if key.strip() not in foreign]

    baseline, *alternatives = (
        replace(job, name=name, values=values_for(scenario)).scenario
        for name, scenario in zip(names, whole, strict=True)
    )
    added = [
        part.with_values(
            **options.assignments(values_for(part), "--set", last_wins=True)
        ).with_settings(scale=job.scale, until=job.until, every=job.every)
        for part in parts
    ]
    study = partial(ls.programmes, baseline, alternatives, controls=added, **shared)
    job.output.produce(baseline.name, lambda checkpoint: study(checkpoint=checkpoint))


@verb(N_("R0, fade-out, peak and cases over a grid or a table of values."))
def sweep(
    job: Job,
    vary: list[str] | None = option(
        "NAME=VALUES",
        N_(
            "A list, as in K=2000,5000; or FROM:TO:COUNT, as in rho=0:1:11, with :log after it for "
            "equal ratios. Repeatable."
        ),
    ),
    points: Path | None = option(
        "FILE", N_("In place of --vary, a CSV file with a column for each name.")
    ),
    engine: options.Engine = "ssa",
    replicates: options.Replicates = 200,
) -> None:
    written = options.assignments(vary, "--vary")
    axes = {key: options.series(text, f"--vary {key}") for key, text in written.items()}
    job.run(ls.sweep, vary=axes, points=points, engine=engine, replicates=replicates)


@verb(N_("Which parameters matter: elasticities of R0, and Sobol indices."))
def sensitivity(
    job: Job,
    outcome: str | None = option(
        "NAME", N_("Add Sobol indices of r0, r0_cycle or any outcome of sweep.")
    ),
    ranges: list[str] | None = option(
        "NAME=LOW:HIGH",
        N_("What to vary for Sobol indices. Repeatable. Default: the ranges in the file."),
        "--range",
    ),
    samples: int = option("N", N_("A power of 2. D ranges take N x (D + 2) points."), default=256),
    engine: options.Engine = "ode",
    replicates: options.Replicates = 200,
) -> None:
    written = options.assignments(ranges, "--range")
    ends = {key: _ends(text, f"--range {key}") for key, text in written.items()}
    job.run(
        ls.sensitivity,
        outcome=outcome,
        ranges=ends,
        samples=samples,
        engine=engine,
        replicates=replicates,
    )


def _ends(written: str, flag: str) -> tuple[float, float]:
    from leishsim.files.scenario_reader import warn_of_thousands
    from leishsim.model.units import plain_number

    if written.count(":") != 1:
        raise InputError(_("expected LOW:HIGH, as in 0.1:0.5, not '{text}'.", text=written), flag)
    low, high = (end.strip() for end in written.split(":"))
    for end in (low, high):
        warn_of_thousands(end, flag, usually_whole=False)
    with located(key=flag):
        return plain_number(low), plain_number(high)


@verb(
    N_("Who infected whom among the agents, and R0 as measured from them."),
    without=("every", "step", "scheme"),
)
def transmission(job: Job, replicates: options.Replicates = 20) -> None:
    from leishsim.studies.transmission.study import check_has_infection

    def study(scenario: "ls.Scenario", **shared: Any) -> "ls.Transmission":
        check_has_infection(scenario)
        runs = _simulate(scenario, log_events=True, keep_trajectories=False, **shared)
        return ls.transmission(runs)

    job.run(study, replicates=replicates)


@verb(
    N_(
        "Check that the individuals converge to the ODE.\n\nExits with 0 for agree, 1 for "
        "differ and 3 for inconclusive."
    ),
    without=("max_events",),
)
def compare(
    job: Job,
    against: str | None = option(
        "SCENARIO", N_("Take the ODE from this scenario. --set does not change it.")
    ),
    tolerance: str = option(
        "SHARE", N_("The largest gap that counts as agreement."), default="0.05"
    ),
    checks: list[str] | None = option(
        "NAME",
        N_(
            "Only trajectory, equilibrium, variance, threshold, engines, rates, equations or leap. "
            "Repeatable."
        ),
        "--check",
    ),
    replicates: int | None = option(
        "N", N_("Runs in each ensemble. Default: enough for the tolerance.")
    ),
) -> None:
    comparison = job.run(
        ls.cross_check,
        against=None if against is None else ls.load(against),
        tolerance=options.share(tolerance, "--tolerance"),
        checks=checks,
        replicates=replicates,
    )
    raise Concluded(_STATUS[comparison.verdict])
