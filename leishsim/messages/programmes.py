"""What is said of control programmes."""

from leishsim.messages import N_, Catalogue


class ProgrammesMessage(Catalogue):
    baseline = N_("In {name}, the mean number of {host} cases is {cases}.")
    none_averts = N_("No programme clearly averts any.")
    none_ranked_averts = N_("No ranked programme clearly averts any.")
    best = N_("The most are averted by {name}: {cases}.")
    best_as_a_whole = N_(
        "The most are averted by {name}, with all of its changes together: {cases}."
    )
    rivals = N_("That is not clearly more than {names}.")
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
