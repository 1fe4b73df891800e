"""What is said of elasticities and Sobol indices."""

from leishsim.messages import N_, Catalogue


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
