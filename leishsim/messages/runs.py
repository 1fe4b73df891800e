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
    no_traits = N_("The {engine} engine leaves out the individuals' traits.")
    rounded_away = N_("At this scale the initial infections round to none.")
