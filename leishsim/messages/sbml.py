"""What is said about a model that was imported from SBML."""

from leishsim.messages import N_, Catalogue


class Guess(Catalogue):
    """What SBML does not say, and what the scenario holds in its place."""

    time_unit = N_(
        "The file's unit of time is not a day, a week, a month or a year. Its time values are "
        "kept, and are called days. If that is wrong, give `--time-unit`."
    )
    until = N_(
        "SBML does not say when a run ends, so it ends at {unit} {until:g}. To change that, give "
        "`--until`. If the model's times are not in {units}, give `--time-unit`."
    )
    populations = N_(
        "The populations are the groups among which individuals move: {groups}. To name or change "
        "them, give `--population`."
    )
    no_infected = N_(
        "SBML does not say which compartments hold infection, so there is no R0 and no fade-out. "
        "Give `--infected`, and choose from: {names}."
    )
    infections = N_("These are read as new infections: {infections}.")
    no_infections = N_(
        "No transition into {names} stops when they are empty, so none is marked as a new "
        "infection. Check `--infected`."
    )
    proportions = N_(
        "The initial amounts of {names} add up to {total:.6g}, so they may be proportions. The ODE "
        "is right, but stochastic runs need individuals. Give their number, as in "
        "`--population 10000`."
    )
    scale = N_(
        "The scenario has `scale = {scale:.10g}`, so its counts are SBML's amounts times that."
    )
    amounts = N_(
        "The counts of {names} are amounts: SBML's concentrations times the size of their "
        "compartment."
    )
    not_species = N_(
        "These are not species in SBML, but a rate rule changes them, so they become "
        "compartments: {names}. Stochastic runs round them to whole individuals, which is wrong "
        "if they are not counts."
    )
    unchanged = N_(
        "Nothing changes these species: {names}. They are kept as compartments, so stochastic runs "
        "round them to whole individuals. If one is only a constant, move it to [parameters]."
    )
    paired = N_(
        "Rate rules give no events, so their terms were paired into transitions. Births and deaths "
        "are separate events. Another pairing would give the same ODE, but other stochastic runs."
    )
    unpaired = N_(
        "The terms of the rate rules can be paired in several ways, so each is a birth or a death "
        "of its own. The ODE is right. Before stochastic runs, join those that are moves."
    )
    unmatched = N_(
        "The rate rules suggest a move from {source} to {target}, but the loss and the gain "
        "differ. This may be a misprint. The transitions follow the rules as they are written."
    )
    several = N_(
        "Reaction '{name}' changes several individuals at once, and a transition changes one. It "
        "becomes independent events: {events}. The ODE is the same, but stochastic runs are not."
    )
    signed = N_(
        "The rate of '{name}' can be negative, so it is a net rate. It is read as these events: "
        "{events}. Another split would give the same ODE, but other stochastic runs."
    )
    reversible = N_(
        "These reactions are marked reversible, but their rates do not turn negative, so each is "
        "read as an event in one direction: {names}."
    )
    not_proportional = N_(
        "In '{name}', the loss from {source} does not fall to zero with {source}. It stops while "
        "{source} is empty, where SBML would make {source} negative."
    )
    fraction = N_(
        "An event moves a proportion of a compartment. Stochastic runs read that as a probability "
        "for each individual."
    )
    count = N_(
        "Event '{name}' takes a number from {source}. If there are fewer, it takes them all, where "
        "SBML would make {source} negative."
    )
    instant = N_(
        "Event '{name}' has a trigger that holds only for an instant. It fires here, as the SBML "
        "standard says. Some simulators miss it."
    )


class Left(Catalogue):
    """What the scenario leaves out or fixes. None of it changes the path."""

    fixed = N_(
        "These parameters choose a branch, a date or a rounded value, which was worked out during "
        "the import: {names}. They are under [terms], so that they cannot be set. To change one, "
        "edit the SBML file and import it again."
    )
    computed = N_(
        "The starting values of {names} were worked out during the import, and do not follow a "
        "change to a parameter."
    )
    unused = N_("These affect no compartment, and are left out: {names}.")


class Refusal(Catalogue):
    feature = N_("leishsim cannot import {feature}.")
    function = N_("leishsim cannot import the function '{name}' of a value that changes.")
    arguments = N_("'{name}' has the wrong number of arguments.")
    undefined = N_("it uses '{name}', which the file does not define.")
    no_value = N_("'{name}' has no value. Give it one in the SBML file.")
    twice = N_("'{name}' is defined twice, or is changed in two ways that exclude each other.")
    time_condition = N_(
        "leishsim cannot import this condition on the time. It reads only comparisons with fixed "
        "times, such as time >= 30."
    )
    equality = N_(
        "leishsim cannot import a test of whether a changing amount equals a value. Use >= or <=."
    )
    changing_value = N_(
        "leishsim cannot import an event that computes '{name}' from a value that changes "
        "({used}). A campaign uses only the starting values of parameters."
    )
    not_a_move = N_(
        "leishsim cannot import this change to {names}. A campaign can only move or remove a fixed "
        "fraction or number of individuals, or add a fixed number."
    )
    order = N_(
        "it can fire at the same instant as '{other}', and both use '{name}'. leishsim cannot be "
        "sure of their order. Join them into one event."
    )
    other_ode = N_("leishsim found no transitions that give exactly the equation of {name}.")
    negative = N_(
        "{source} is empty at time {time:.6g}, and '{name}' does not stop taking from it. SBML "
        "allows a negative amount, and a count of individuals does not."
    )
