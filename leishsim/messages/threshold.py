"""What is said of the value that brings R0 to 1."""

from leishsim.messages import N_, Catalogue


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
