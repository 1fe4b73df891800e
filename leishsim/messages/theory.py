"""What `analyze` can say, and the warnings about a model that every study gives."""

from leishsim.messages import N_, Catalogue


class Theory(Catalogue):
    can_spread = N_("R0 in {name} is {r0:.5g}, so a newly introduced infection can spread.")
    dies_out = N_("R0 in {name} is {r0:.5g}, so a newly introduced infection dies out.")
    periodic_can_spread = N_(
        "The periodic R0 in {name} is {r0:.5g}, so a newly introduced infection can spread."
    )
    periodic_dies_out = N_(
        "The periodic R0 in {name} is {r0:.5g}, so a newly introduced infection dies out."
    )
    share_rises = N_("R0 in {name} is {r0:.5g} for proportions, so a small infected share rises.")
    share_falls = N_("R0 in {name} is {r0:.5g} for proportions, so a small infected share falls.")
    without_traits = N_("Without its traits, R0 in {name} would be {r0:.5g}.")
    spreads_from_start = N_(
        "Infection spreads from the start of {name}, where the reproduction number is "
        "{r_initial:.4g}, although R0 is {r0:.5g}."
    )
    grows_or_lasts = N_("Infection can grow or last in {name}, although R0 is {r0:.5g}.")
    not_yet = N_("R0 in {name} is {r0:.5g}, but infection cannot spread in the populations yet.")
    no_r0 = N_("{name} has no R0.")
    only_r_initial = N_(
        "{name} has no R0. At the start its reproduction number is {r_initial:.5g}."
    )

    why_no_r0 = N_("R0 is not defined. {reason}")
    why_no_branching = N_("The branching process does not apply. {reason}")
    campaigns = N_("Campaigns are left out: these figures are for the starting parameters.")
    traits = N_(
        "Traits are left out ({traits}): these figures are for individuals that are all alike, "
        "and the agents' own may be far from them."
    )
    seasons = N_(
        "The rates change with time, so there are no equilibria, no one F or V, and no formula "
        "for R0."
    )
    periodic = N_(
        "R0 is the periodic one: the number by which to divide all transmission so that a rare "
        "infection neither grows nor shrinks over one period of {period:.6g} {units}. Extinction "
        "probabilities are for an arrival at time 0, the start of January. {contrast}"
    )
    average_has_no_r0 = N_("The averaged parameters would give no R0.")
    average_agrees = N_("In this model the averaged parameters give the same number.")
    average_differs = N_("The averaged parameters would give {r0:.5g}, which is not the threshold.")
    growth = N_(
        "Without infection the populations do not settle: they change at a rate of {rate:+.4g} a "
        "{unit}. So R0 is for proportions, and says whether the infected share rises. For the "
        "number infected it is {r0:.5g}, and the extinction probabilities follow that one."
    )
    no_susceptibles = N_(
        "Every compartment here is infected, so R0 is taken where all are empty. To simulate "
        "individuals, give each population a compartment for its susceptible members too, and "
        "write infection as a transition `from` it."
    )
    counters = N_(
        "Nobody leaves {names}, and no rate depends on it. It only counts, so it keeps growing, "
        "and the equilibria show it at its initial value."
    )
    endless = N_(
        "Nobody leaves {names}, so no state at which individuals still arrive there is an "
        "equilibrium. To count deaths or cases, count events instead."
    )
    lasting_immunity = N_(
        "Nobody leaves {names}, and the disease-free state has individuals there. So R0 is that "
        "of a population with this much immunity, not of a wholly susceptible one."
    )
    no_endemic_found = N_(
        "R0 is above 1, but the short search found no endemic state. There may still be one. To "
        "see whether infection lasts, run the ODE for a long time."
    )
    short_search = N_(
        "The model is large, so the search for equilibria was short. It began at the initial "
        "state, and at light and heavy infection everywhere. There may be other equilibria, such "
        "as unstable ones or those of one strain or place alone."
    )

    places = N_(
        "R0 is for all places together, with their links. Alone, {sources:,} of the {places:,} "
        "places have an R0 above 1, and are sources. In the others, the sinks, infection lasts "
        "only while it comes from elsewhere. Counts are totals, and a probability of extinction "
        "is the mean over places, weighted by the size of the population in each."
    )
    search_in_places = N_(
        "The search for equilibria began at the initial state, and at heavy infection in every "
        "place. There may be others, such as unstable ones or those of one strain alone."
    )
    places_far_from_start = N_(
        "R0 is for the state in which the populations settle without infection, and births, deaths "
        "or movement take long to bring the places there. In the starting populations, with "
        "nobody infected, the reproduction number is {number:.3g}."
    )
    too_many_for_stability = N_(
        "There are too many places to compute eigenvalues, so the stability of some equilibria "
        "is unknown. To see whether infection lasts, run the ODE for a long time."
    )

    broken_total = N_(
        "Do not use the {kind} equilibrium. It has {total:.6g} individuals in {names}, but the "
        "equations keep that total at {fixed:.6g}."
    )
    unstable_below_one = N_(
        "R0 is below 1, but the disease-free state is unstable. Either a compartment that spreads "
        "infection is missing from `infected`, or a population that starts empty would grow if it "
        "arrived."
    )
    stable_above_one = N_(
        "R0 is above 1, but the disease-free state is stable. The infection that would spread "
        "needs a population that is empty here."
    )
    above_one_on_path = N_(
        "R0 is not above 1, but along the scenario's own path the reproduction number is "
        "{number:.4g} at {unit} {time:.4g}."
    )
    peak = N_(
        "In the ODE the number infected rises from {first:.4g} to {peak:.4g}, at {unit} {time:.4g}."
    )
    outbreak_in_season = N_("The periodic R0 is not above 1, but there is an outbreak first.")
    outbreak_in_places = N_("R0 is not above 1, but there is an outbreak first.")
    outbreak_by_campaign = N_(
        "R0 leaves the campaigns out, and with them infection does not simply decline."
    )
    backward_bifurcation = N_(
        "R0 is not above 1, but there is a stable endemic state with {infected:.4g} infected (a "
        "backward bifurcation). A few cases cannot start an epidemic, but an infection that is "
        "already common can last."
    )
    share_lasts = N_(
        "R0 is not above 1, but in the ODE a share of {share:.3g} is still infected at {unit} "
        "{time:.4g}, and that share is not falling."
    )
    far_from_start = N_(
        "R0 is for the state in which the populations settle without infection, and that is far "
        "from the start: {compartment} goes from {first:.4g} to {last:.4g}. In the starting "
        "populations, with nobody infected, the reproduction number is {number:.3g}."
    )


class Slip(Catalogue):
    unlisted_source = N_(
        "'{name}' causes infections in {transition}, but it is in neither `by` nor `infected`. So "
        "R0 and extinction would be wrong. Add {missing} to `infected`, and '{name}' to that "
        "transition's `by`."
    )
    unnamed_cause = N_(
        "'{name}' causes infections in {transition}, but it is not in `by`. R0 counts them, but "
        "transmission trees and controls do not. Add it to `by`."
    )
    whole_term = N_(
        'The rate "{rate}" of {transition} has its own `from` compartment as a factor. A rate is '
        "for each individual, so leishsim multiplies it by {source} again. If you copied a whole "
        "term of an equation, take that factor out."
    )
    split_move = N_(
        "A move seems to be written as a death and a birth: {births}. The ODE is the same, and "
        "`leishsim analyze` counts it as a move. But simulations treat the two as separate events, "
        "so infection dies out too often in them. {advice}"
    )
    in_a_place = N_("This is about '{name}', and may hold in other places too.")
    stands_still = N_(
        "'{place}' has its own value of {name}, so there it does not follow {used}, which changes "
        "with time. If it should, give a parameter of its formula by place instead."
    )
    spent_at_start = N_(
        'The condition "{when}" of {campaign} already holds at time 0. A `when` campaign fires '
        "only once, so it fires at the start and never again. If that is meant, write `at = 0`. "
        "To fire each time that it turns true, add `repeat = true`."
    )
    switch_fires_once = N_(
        "A `when` campaign fires only once. So after {campaign} turns off what another turns on, "
        "the control will not come on a second time. To allow that, add `repeat = true` to both."
    )
    proportions = N_(
        "The initial counts of '{population}' add up to {total:.3g}, so they look like "
        "proportions. Runs need whole individuals. For a population of 1000, add `--scale 1000`, "
        "or write `scale = 1000` at the top of the file."
    )
    equal_populations = N_(
        "Each of {populations} adds up to 1, so at any scale they are equally large. R0 and the "
        "ODE do not depend on that, but extinction probabilities and runs do. Give each its real "
        "counts, and write a share in a rate as, for example, I / N_{first}."
    )
    no_infection_left = N_(
        "The initial infections add up to {infected:.3g}, which rounds to nobody. If the counts "
        "are proportions or percentages, multiply them with `--scale`."
    )
