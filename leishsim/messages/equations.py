"""What is said about a model that was written as equations."""

from leishsim.messages import N_, Catalogue


class Inferred(Catalogue):
    transitions = N_(
        "The transitions were inferred from the equations. The command `leishsim show FILE` lists "
        "them, and `leishsim show FILE --toml` writes them as a file to edit."
    )
    populations = N_(
        "The populations are the groups among which individuals move: {groups}. To name or change "
        "them, add [populations]."
    )
    infected = N_(
        "The compartments from new infection to transmission count as infected: {names}. To change "
        "that, write `infected` at the top of the file."
    )
    last_equation = N_(
        "{name} has no equation, so the size of population '{population}' is taken as constant: "
        "{name}' = {slope}."
    )
    replaced = N_(
        "In '{population}' births equal deaths, so each individual that dies is replaced at once. "
        'To let the size vary by chance, write `births = "separate"` at the top of the file. The '
        "ODE is the same, unless a control kills."
    )
    constant_births = N_(
        "In '{population}' births do not depend on the counts, so births and deaths are separate "
        "events and the size varies by chance. To replace each individual that dies, write "
        '`births = "replaced"` at the top of the file. The ODE is the same, unless a control kills.'
    )
    infected_births = N_(
        "Some individuals are born into {name}, which is infected. These births are new "
        "infections, and are events separate from the deaths."
    )
    logistic = N_(
        "The term {term} is read as births into {name} that crowding slows. Where it is negative, "
        "it removes individuals instead. If runs never get there, the rates check cannot test that "
        'event. To leave it out, write `crowding = "births"` at the top of the file. If crowding '
        'kills at all sizes, write `crowding = "deaths"`.'
    )
    floored = N_(
        "Births into {name} stop where {term} is negative. Only there, the ODE is not the printed "
        "one."
    )
    counter = N_(
        "{name} seems to count the events {term}. In runs it is an event of its own, so it agrees "
        "with them only on average."
    )
    not_proportional = N_(
        "{name} loses {term}, which is not proportional to {name}. This loss stops while {name} is "
        "empty, where the printed equation would make it negative."
    )
    returns = N_(
        "These are read as moves of one individual: {moves}. If one is a death followed by a "
        'birth, list its parameter at the top of the file, as in `deaths = ["{example}"]`. If none '
        "is, write `deaths = []`. The counts are the same, but the agents' ages and the effects of "
        "controls are not."
    )
    sizes = N_("The equations are in shares. The transitions and all results are in individuals.")


class Misprint(Catalogue):
    different = N_(
        "The equation of {source} loses {lost}, but that of {target} gains {gained}. This may be a "
        "misprint. They are read as a death and a separate birth. If that is meant, write "
        "`{line}` at the top of the file."
    )
    smaller = N_(
        "The equation of {source} loses {lost}, but only {gained} reaches {target}. This may be a "
        "misprint. The rest, {rest}, is read as deaths. If that is meant, write the loss as a sum "
        "of its parts. If the gain is a birth, write `{line}` at the top of the file."
    )
    no_loss = N_(
        "The equation of {target} gains {gained}, but that of {source} does not lose it. This may "
        "be a misprint. It is read as a birth. If that is meant, write `{line}` at the top of the "
        "file."
    )
    sign = N_(
        "The equations of {source} and {target} both lose {term}. The sign in that of {target} may "
        "be a misprint. If it is meant, write `{line}` at the top of the file."
    )
    growth = N_(
        "The equation of {name} gains {term}, but the other equations suggest that it should "
        "lose it. The sign may be a misprint. The term is read as births."
    )
    no_gain = N_(
        "{name} is infected, but its equation gains nothing, so nobody enters it. A term may be "
        "missing."
    )
    total = N_(
        "The equations give population '{population}' the constant size {formula} = {size:.10g}, "
        "but its initial values add up to {actual:.10g}. The results are for that second size, so "
        "they are not those of the printed equations. Make the two equal."
    )
    moved_total = N_(
        "The equations give population '{population}' the constant size {formula}, but {link} can "
        "change its size in each place. Write N_{population} for that size."
    )
    changing_size = N_(
        "{name} gives the size of a population in the equations, but it changes during the run. "
        "That adds and removes nobody, so the results are not those of the printed equations. Use "
        "a second parameter for the change."
    )


class Question(Catalogue):
    which_move = N_(
        "the term {term} can be paired in several ways. They give the same ODE, but different "
        "runs. Choose one, and write its line at the top of the file."
    )
    if_moves = N_("If individuals move from {source} to {target}: `{line}`.")
    between_populations = N_(
        "the term {term} leaves {source} and reaches {target}, which is in another population. If "
        "individuals move, list both compartments in one population, and write the total of each "
        "place as a sum under [terms]. If one dies and another is born, write `{line}` at the top "
        "of the file. The ODE is the same, but runs are not."
    )
    crowding = N_(
        "the term {term} does not say how many are born and how many die, which changes the runs. "
        'Write one of two lines at the top of the file. If crowding kills: `crowding = "deaths"`. '
        'If it stops births, so that the term is never below zero: `crowding = "births"`.'
    )
    total = N_(
        "{name} looks like a total. In runs, a total must be the sum of its compartments. Delete "
        'its equation and its initial value, and define it under [terms], as in {name} = "S + I + '
        'R". Each of those compartments needs an equation. If {name} is a compartment, list it '
        "under [populations]."
    )
    populations = N_(
        "the equations do not show for certain which compartments form a population. Add the table "
        '[populations], with a line for each, such as dog = ["S", "I"]. Moves link these groups: '
        "{groups}."
    )
    infected = N_(
        "the equations do not show for certain which compartments hold infection. List them at the "
        "top of the file, as in `infected = [{example}]`, or write `infected = []`."
    )
