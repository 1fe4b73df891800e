"""The findings of sweeps, thresholds, sensitivity, programmes and transmission."""

from leishsim.messages import N_, Catalogue, Nn_


class SweepMessage(Catalogue):
    deterministic = N_("{name} at {points:,} values of {varied}, on the {engine} engine.")
    stochastic = Nn_(
        "{name} at {points:,} values of {varied}, with {count:,} {engine} run at each.",
        "{name} at {points:,} values of {varied}, with {count:,} {engine} runs at each.",
    )
    unfinished = N_(
        "A limit stopped {count:,} runs, so their points are left blank. If the population is "
        "meant to grow this much, raise `--max-events`."
    )
    misleading_r0 = N_(
        "At {count:,} of the points R0 is not above 1, yet infection grows or lasts. With those "
        "values, `leishsim analyze` says why."
    )


class ThresholdMessage(Catalogue):
    found = N_("R0 is 1 at {name} = {value:.7g}; the scenario has {current:.7g}.")
    also_jumps = N_("R0 also jumps past 1 at {jump:.7g}.")
    only_jumps = N_("No value of {name} brings R0 to exactly 1: it jumps past 1 at {jump:.7g}.")
    undefined = N_("No value of {name} brings R0 to 1: R0 is not defined at any that was tried.")
    constant = N_(
        "No value of {name} brings R0 to 1: from {low:.4g} to {high:.4g} it stays {r0:.5g}."
    )
    nearest = N_(
        "No value of {name} brings R0 to 1: from {low:.4g} to {high:.4g}, the nearest that R0 "
        "comes is {r0:.5g}, at {name} = {value:.4g}."
    )
    no_campaigns = N_("This leaves out the campaigns.")
    no_traits = N_("This leaves out the traits.")


class SensitivityMessage(Catalogue):
    largest_index = N_(
        "Over the stated ranges, {parameter} has the largest total Sobol index for {outcome} in "
        "{name}: {total:.2f} ({total_low:.2f} to {total_high:.2f})."
    )
    no_r0 = N_("{name} has no R0, and so no elasticities.")
    zero_r0 = N_("{name} has an R0 of 0, and so no elasticities.")
    no_effect = N_("R0 in {name} is {r0:.5g}, and no parameter has an elasticity other than 0.")
    raises = N_(
        "R0 in {name} is {r0:.5g}. No parameter moves it more than {parameter}: 1 % more raises it "
        "by about {percent:.3g} %."
    )
    lowers = N_(
        "R0 in {name} is {r0:.5g}. No parameter moves it more than {parameter}: 1 % more lowers it "
        "by about {percent:.3g} %."
    )
    periodic = N_("R0 is the periodic one, so elasticities are by differences.")
    by_differences = N_("By differences, since the exact derivative does not apply: {names}.")
    undefined = N_(
        "No elasticity for {names}: at this value R0 has a corner or a jump, or stops being "
        "defined."
    )
    derived = N_(
        "These follow their formulas, and are not held fixed: {names}. Give one a number with "
        "`--set` to hold it."
    )
    noise = N_(
        "Each point is a mean of {count:,} {engine} runs. What noise is left in it inflates the "
        "total indices, also of a parameter that hardly matters. More `--replicates` lessen that."
    )
    wide = N_("Some intervals are wide. Four times the `--samples` would halve them.")


class ProgrammesMessage(Catalogue):
    baseline = N_("In {name}, the mean number of {host} cases is {cases}.")
    none_averts = N_("No programme clearly averts any.")
    none_ranked_averts = N_("No ranked programme clearly averts any.")
    best = N_("The most are averted by {name}: {cases}.")
    best_as_a_whole = N_(
        "The most are averted by {name}, with all of its changes together: {cases}."
    )
    rivals = N_("That is not clearly more than {names}.")
    most_efficient = N_("Per 1,000 {effort}, the most are averted by {name}: {cases}.")
    differs = N_("{name} differs from the baseline in {labels}.")
    confounded = N_(
        "{name} differs from the baseline in {labels} as well as in its controls, so the cases "
        "averted are not the work of the controls alone."
    )
    unranked = N_("It is not ranked, because it lacks the fitted {labels}.")
    moved = N_(
        "The controls of {names} were put on the baseline, so the cases averted are their work "
        "alone. They were written for a scenario that differs from the baseline in {labels}. The "
        "baseline's values were used."
    )
    use_as_written = N_("To keep a file's own values, give it as a programme with `--as-written`.")
    use_controls = N_(
        "To see what a file's controls do alone, give that file with `--controls`. It puts them on "
        "the baseline."
    )
    use_extends = N_(
        "For a programme to keep the fitted values and make its own changes too, make its "
        "`extends` name the baseline's file."
    )
    no_human = N_(
        "No population is named 'human', so the programmes are ranked by the cases in '{host}', "
        "which is listed first. Choose one of {hosts} with `--host NAME`."
    )


class TransmissionMessage(Catalogue):
    measured = N_(
        "{cases:,} cases in {count:,} runs of {name} give an R0 of {value:.3g} ({low:.3g} to "
        "{high:.3g}). The next-generation matrix gives {r0:.3g}."
    )
    unmeasured = Nn_(
        "{cases:,} cases in {count:,} run of {name}. They give no measure of R0.",
        "{cases:,} cases in {count:,} runs of {name}. They give no measure of R0.",
    )
    between_places = Nn_(
        "{cases:,} cases in {count:,} run of {name}. Of the {traced:,} with a known infector, "
        "{crossed:,} were infected from another place.",
        "{cases:,} cases in {count:,} runs of {name}. Of the {traced:,} with a known infector, "
        "{crossed:,} were infected from another place.",
    )
    withheld = N_("R0 is not measured.")
    places = N_(
        "With places, it also depends on those that infection seldom reaches. `leishsim analyze` "
        "gives it."
    )
    may_be_low = N_("The measured R0 may be low.")
    no_r0 = N_("This scenario has none. `leishsim analyze` says why.")
    growing = N_("The populations grow or shrink, so R0 is for proportions only.")
    move_as_birth = N_("A move is written as a death and a birth.")
    unfinished = N_("A limit stopped some runs.")
    time_varying = N_(
        "With rates that change in time, or campaigns that change parameters or act on the "
        "infected, cases of different dates have different prospects."
    )
    few_cases = N_(
        "It needs {links} infections by cases other than founders and imports, and {runs} runs "
        "with such cases. Use more `--replicates`."
    )
    few_cycles = N_("Too few runs completed a cycle of infection. Use more `--replicates`.")
    censored = N_(
        "{percent:.2g} % of {population} cases outlast the time for which they could be followed. "
        "Raise `--until`."
    )
    depleted = N_(
        "For {percent:.2g} % of their time some infectors had nobody left to infect. Raise "
        "`--scale`, or lower transmission."
    )
    no_interval = N_("For the same reason, no corrected generation interval is given.")
    traits = N_(
        "The matrix leaves out the individuals' traits, and the measured R0 does not. But the most "
        "exposed are used up first, which is not corrected: the measured R0 is low unless few of "
        "them were ever infected."
    )
