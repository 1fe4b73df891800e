"""What `fit --method filter` finds, and its advice."""

from leishsim.messages import N_, Catalogue


class Sampled(Catalogue):
    estimated = N_("The fit estimated {names} from {counts} counts.")
    counts_alone = N_("The fit used {counts} counts.")
    drifts = N_(
        "{name} was free to change, and went from {first:.3g} (period {start}) to {last:.3g} "
        "(period {end})."
    )
    drifts_by_place = N_("{name} was free to change over time, in each place by itself.")
    r0 = N_("R0, from host to host, is {r0:.3g} (95 % interval: {low:.3g} to {high:.3g}).")
    r0_from_ranges = N_(
        "R0 was not estimated. From host to host it is {r0:.3g} (95 % interval: {low:.3g} to "
        "{high:.3g}), which follows from the scenario's values and ranges."
    )
    r0_from_priors = N_(
        "The data say little of R0. From host to host it is {r0:.3g} (95 % interval: {low:.3g} to "
        "{high:.3g}), which follows mostly from the priors."
    )
    r0_shifted = N_(
        "The data favour a part of those ranges: without the data, the interval is {low:.3g} to "
        "{high:.3g}."
    )
    r0_when = N_("This R0 holds for the last period, {period}.")
    unidentified = N_("The data say little of {names}, so the prior sets the interval.")
    no_r0 = N_("R0 is left out, because it would take too long for so many places.")
    chains = N_(
        "The intervals are from {chains} chains of {iterations:,} iterations of particle MCMC, "
        "with {particles:,} particles on `{engine}`. R-hat is at most {r_hat:.3f}, and there are "
        "at least {draws:,.0f} effective draws. {acceptance:.0f} % of the moves were accepted. The "
        "filter's log-likelihood has a standard deviation of {noise:.2g}."
    )
    reweighted = N_(
        "The fit is approximate. With so many places, it reweights the paths of {filters} filters "
        "of {particles:,} particles on `{engine}`. Each estimate has a Monte Carlo error of up to "
        "about {error:.2f} of its posterior standard deviation. `--iterations` asks for particle "
        "MCMC, which is exact and far slower."
    )
    conditional = N_("The intervals take the model, the priors and the assumed values as right.")
    typical = N_(
        "{name}, with one typical draw from a fit by particle filter. It leaves out the "
        "uncertainty of the fit."
    )
    typical_path = N_(
        "The table of {name} is that draw's path, and its last value holds for ever after. To "
        "look ahead, use `leishsim forecast` on the fit's folder."
    )
    no_scenario = N_(
        "No fitted scenario is saved, because a scenario file cannot hold this drift's path. Use "
        "`leishsim forecast` on the fit's folder."
    )


class SamplingWarning(Catalogue):
    not_mixed = N_(
        "The chains have not mixed, so do not rely on the intervals. R-hat is up to {r_hat:.3g} "
        "(it should be at most {highest:.3g}), and '{name}' has {draws:,.0f} effective draws (it "
        "should have {enough:,})."
    )
    not_settled = N_(
        "The filters do not agree well, so the intervals may be misplaced or too narrow. Use more "
        "than {particles:,} `--particles`, or `--iterations` for particle MCMC."
    )
    met_bound = N_(
        "The drift of {name} meets its `bounds`, which the approximate fit does not allow for. "
        "Widen them, or use `--iterations` for particle MCMC."
    )
    more_particles = N_(
        "The filter's log-likelihood has a standard deviation of {noise:.2g}, which makes the "
        "chains stick. Use more than {particles:,} `--particles`."
    )
    few_moves = N_(
        "Only {percent:.0f} % of the moves were accepted. Use about three times the present "
        "{particles:,} `--particles`."
    )
    more_iterations = N_(
        "Use more than {iterations:,} `--iterations`. Narrower limits or fewer estimates help too."
    )
    at_limit = N_(
        "The estimate of {name} presses on its limit of {limit:.4g}, so the limit sets the "
        "interval and the data do not. Check the population and the assumed values, or give wider "
        "limits as in {option}."
    )
    far_from_guess = N_(
        "The estimate of {name} is {value:.3g}, so far from the scenario's {guess:.3g} that its "
        "prior holds it back. Check the population and the assumed values, or give limits as in "
        "{option}."
    )
    refused = N_(
        "The model could not be run at {percent:.2g} % of the values that were tried, so the "
        "intervals leave such values out. One reason was: {reason}"
    )
    used_twice = N_(
        "The priors of {names} come from an earlier fit. If that fit used these counts too, the "
        "intervals are too narrow, so fit the original scenario."
    )
    outside = N_(
        "{outside:,} of {counts:,} counts are outside the 95 % band of what the model would "
        "report, given the earlier counts."
    )
    outlier = N_("That is far outside what the model would report, given the earlier counts.")
    trend = N_("The counts of '{series}' rise or fall in a way that the model does not follow.")
    one_side = N_("The counts of '{series}' lie mostly on one side of what the model predicts.")
    try_drift = N_("Check the table. If transmission changed over time, add `--drift {name}`.")
    try_more = N_(
        "Check the table and the initial counts. Then estimate more values, or let a rate change "
        "with `--drift`."
    )
    no_likelihood = N_("No particle could give the data, at any of the values that were tried.")
