"""What is said of a transmission tree."""

from leishsim.messages import N_, Catalogue, Nn_


class TransmissionMessage(Catalogue):
    measured = N_(
        "{cases:,} cases in {count:,} runs of {name} give an R0 of {value:.3g} ({low:.3g} to "
        "{high:.3g}). The next-generation matrix gives {r0:.3g}."
    )
    unmeasured = Nn_(
        "{cases:,} cases in {count:,} run of {name}. They give no measure of R0.",
        "{cases:,} cases in {count:,} runs of {name}. They give no measure of R0.",
    )
    withheld = N_("R0 is not measured.")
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
