"""What is said of fade-out."""

from leishsim.messages import N_, Catalogue


class FadeOutMessage(Catalogue):
    extinct = N_(
        "In {name}, infection is gone by {unit} {until:g} in {value:.3g} % of runs (95 % interval: "
        "{low:.3g} to {high:.3g} %)."
    )
    extinct_everywhere = N_(
        "In {name}, infection is gone from all places by {unit} {until:g} in {value:.3g} % of runs "
        "(95 % interval: {low:.3g} to {high:.3g} %)."
    )
    extinct_locally = N_("In the mean, {share:.3g} % of the places are then free of it.")
    no_reintroductions = N_(
        "Reintroductions are not counted, because time steps miss the brief ones. A place may "
        "also have been infected or free for less than a step, unseen. Use `--engine ssa`."
    )
    unsorted_places = N_(
        "Extinctions are not sorted into early and late ones: with places, infection can take off "
        "in one while it dies out in another."
    )
    brief_spells = N_(
        "Infection can return at any time here, and time steps would miss brief spells without it."
    )
    can_return = N_("Infection can come back here, so times are those of the first extinction.")
    no_campaigns = N_(
        "The branching process, the endemic state and R0 are for the starting parameters, without "
        "campaigns."
    )
    unsorted_traits = N_(
        "Extinctions are not sorted into early and late ones: with traits, no one number of "
        "infected marks take-off."
    )
    unsorted_seasons = N_(
        "Extinctions are not sorted into early and late ones: with rates that change in time, no "
        "one number of infected marks take-off."
    )
    settled_start = N_(
        "The infection is introduced after the populations have settled, where R0 is {r0:.4g}. In "
        "the scenario's starting populations the reproduction number is {initial:.4g}. To start "
        "there, leave out `--introduce` and use `--set`."
    )
    unsettled_start = N_(
        "The branching process is for the starting populations, where the reproduction number is "
        "{initial:.4g}. R0, which is for the state in which they settle, is {r0:.4g}."
    )
    no_map = N_("There is no map: {reason}")
    map_without_traits = N_("The map's R0 is that of individuals without traits.")
    no_splitting_with_places = N_(
        "the number infected in all places together does not tell how near extinction is."
    )
    no_splitting = N_("Splitting gave no estimate: {reason}")
    size_too_small = N_(
        "The search stopped at scale {scale:.3g}, where the probability of persisting is "
        "{found:.3g}, and not surely above {aim:g}. More `--replicates` or another probability may "
        "give an answer."
    )
    size_too_large = N_(
        "The search stopped at scale {scale:.3g}, where the probability of persisting is "
        "{found:.3g}, and not surely below {aim:g}. More `--replicates` or another probability may "
        "give an answer."
    )
    all_endemic = N_(
        "The runs start from the endemic state, so every extinction is from that state."
    )
    all_early = N_(
        "R0 is not above 1, so no infection can take off, and every extinction is early."
    )
    only_falls = N_("From this start the ODE's infection only falls, so every extinction is early.")
    take_off = N_(
        "A run takes off once it has so many infected that the branching process gives it a "
        "probability of {probability:.2g} of dying out. Extinction before that is early."
    )
    take_off_by_ode = N_(
        "A run takes off once it has {level:.3g} infected, half of what the ODE reaches. "
        "Extinction before that is early."
    )
    no_trough = N_("The ODE shows no trough after a first wave, so any later one is endemic.")
    endless_trough = N_(
        "The ODE does not recover from its first wave, so any later one is in the trough."
    )
    trough = N_(
        "It is in the trough if it comes within {window:.3g} {units} of take-off, when the ODE "
        "regains its endemic level. Any later one is endemic."
    )
