"""What is said of a sweep."""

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
