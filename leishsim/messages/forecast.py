"""What a forecast finds, and what its intervals mean."""

from leishsim.messages import N_, Catalogue


class ForecastMessage(Catalogue):
    total = N_(
        "From {start} to {end}, the median forecast of '{series}' is {median:,.0f} in all, with a "
        "95 % prediction interval of {low:,.0f} to {high:,.0f}."
    )
    last = N_(
        "At {end}, the median forecast of '{series}' is {median:,.0f}, with a 95 % prediction "
        "interval of {low:,.0f} to {high:,.0f}."
    )
    drivers = N_("The spread is best explained by {names}.")
    no_driver = N_("No single uncertain value explains much of the spread.")
    of_reports = N_(
        "Each interval holds 95 % of what would be reported in {runs:,} runs, from {draws:,} draws "
        "of the fit. It includes the uncertainty of the parameters and of the last state, chance, "
        "and the error of reporting. It assumes that the model is right, and that nothing new is "
        "done."
    )
    drifting = N_("{name} goes on drifting at random, as fast as it did during the data.")
    held = N_(
        "These have a `range`, but the fit held them fixed, so the intervals leave it out: {names}."
    )
    unseen = N_(
        "The last count that the fit used is from {seen}. The runs start at {start}, where its "
        "table ends, and the time between is simulated."
    )
    survey = N_("Each survey is taken to examine as many as the last one did.")
    traits = N_(
        "A fit keeps counts and no individuals, so their traits are drawn afresh at the start."
    )
    far = N_(
        "This looks further ahead than the data reach back. Nothing shows that the model holds for "
        "so long."
    )
    few_runs = N_(
        "With only {count} runs or draws, the ends of the intervals are rough. Use at least 200."
    )
    unsound_fit = N_("From the fit: {warning}")


class AfterFitMessage(Catalogue):
    baseline = N_(
        "From {start} to {end}, with no new programme, the expected number of {host} cases is "
        "{cases}."
    )
    none_averts = N_("No programme clearly averts any.")
    only = N_("Of these, {name} averts {cases}.")
    best = N_("The most are averted by {name}: {cases}.")
    share = N_("That is {percent.value:.0f} % of them ({percent.low:.0f} to {percent.high:.0f} %).")
    rivals = N_("It does better than {names} in under {percent:.0f} % of the runs.")
    intervals = N_(
        "Each figure is a mean, with the interval that holds 95 % of {runs:,} runs from {draws:,} "
        "draws of the fit. So an interval is of what will happen, if the model is right: it "
        "includes the uncertainty of the parameters and of the last state, and chance. Cases are "
        "new infections, reported or not."
    )
    applied = N_("The programme {name} adds to the fitted baseline: {parts}.")
    ranged = N_("The intervals include the stated range of {names}.")
    exact = N_(
        "Its numbers are taken as exact. To put their uncertainty in the intervals, write each as "
        "in efficacy = {{ value = 0.5, range = [0.3, 0.7] }}."
    )
    unused = N_(
        "{name} also changes {labels}. That was left out, because only controls and campaigns are "
        "put on a fit. To change a parameter from some date on, use a campaign with `set`."
    )
    nothing_added = N_(
        "it has no `[[controls]]` or `[[campaigns]]` that the fitted scenario lacks, and only "
        "those are put on a fit. To change a parameter from some date on, use a campaign with "
        "`set`."
    )
    sets_a_drift = N_(
        "'{name}' drifts in this fit, so it cannot be set. Multiply it by a second parameter in "
        "the scenario that is fitted, and set that one."
    )
    too_late = N_("it starts at {start}, and the study ends at {end}. Give a later `--until`.")
