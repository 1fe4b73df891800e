"""What is said of an ensemble of runs."""

from leishsim.messages import N_, Catalogue, Nn_


class RunsMessage(Catalogue):
    deterministic = N_(
        "One deterministic run of {name} on the {engine} engine, over {until:g} {units}."
    )
    finished = Nn_(
        "{count:,} {engine} run of {name}, over {until:g} {units}.",
        "{count:,} {engine} runs of {name}, over {until:g} {units}.",
    )
    incomplete = Nn_(
        "{count:,} {engine} run of {name}, not finished.",
        "{count:,} {engine} runs of {name}, not all finished.",
    )
    faded_out = Nn_(
        "In {faded:,} of {count:,} {engine} run of {name} ({percent:.4g} %), infection was gone "
        "after {until:g} {units}.",
        "In {faded:,} of {count:,} {engine} runs of {name} ({percent:.4g} %), infection was gone "
        "after {until:g} {units}.",
    )
    event_limit = N_(
        "{stopped:,} of {count:,} runs did not finish: the event budget stopped them. Means are "
        "left blank from then on. If the population is meant to grow this much, raise "
        "`--max-events`."
    )
    size_limit = N_(
        "{stopped:,} of {count:,} runs did not finish: the limit on individuals stopped them. "
        "Means are left blank from then on. If the population is meant to grow this much, use "
        "`--engine ssa`."
    )
    partial = N_("Only the first {count:,} of {requested:,} replicates were run.")
    few_by_place = N_(
        "To save memory, the trajectories and quantiles of each place are of the first {kept:,} of "
        "{count:,} runs. All other numbers are of every run. A larger `--every` keeps more."
    )
    no_traits = N_("The {engine} engine leaves out the individuals' traits.")
    rounded_away = N_("At this scale the initial infections round to none.")
    own_step = N_(
        "These runs are approximate: they take time steps of at most {step:g} {units} ({scheme} "
        "scheme), chosen to keep the error in the means within 1 %. The `leap` check of `leishsim "
        "compare` measures the error for this scenario."
    )
    given_step = N_(
        "These runs are approximate: they take time steps of at most {step:g} {units} ({scheme} "
        "scheme), as you asked. The error at this step is not known. The `leap` check of `leishsim "
        "compare` measures it."
    )
    auto_individuals = N_("The {engine} engine was chosen, because these runs need individuals.")
    auto_exact = N_("So the exact {engine} engine was chosen.")
    auto_quick = N_("The exact {engine} engine was chosen, because it is quick for this job.")
    auto_no_gain = N_(
        "The exact {engine} engine was chosen, because time steps would save little here."
    )
    auto_faster = N_(
        "The {engine} engine was chosen, because exact runs would take about {exact} on one core, "
        "and it takes about {time}."
    )
    auto_event_limit = N_(
        "The {engine} engine was chosen, because an exact run would pass its limit of {limit:,} "
        "events."
    )
    will_be_long = N_("This will take about {time} on the {engine} engine.")
    exact_choice = N_("`--engine {engine}` is exact too, and would take about {time}.")
    stepped_choice = N_("`--engine {engine}` is approximate, and would take about {time}.")
    will_hit_limit = N_(
        "A run will probably stop early: it needs about {events:,.0f} events, and the limit is "
        "{limit:,}. Raise `--max-events`, or use a smaller `--scale` or `--until`."
    )
