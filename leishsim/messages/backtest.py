"""What `forecast --backtest` finds."""

from leishsim.messages import N_, Catalogue


class BacktestMessage(Catalogue):
    model_won = N_(
        "For '{series}' the model won: its CRPS is {model:.3g}, against {best:.3g} for the best "
        "baseline, {baseline}."
    )
    baseline_won = N_(
        "For '{series}' a baseline won: {baseline} has a CRPS of {best:.3g}, against {model:.3g} "
        "for the model."
    )
    model_ahead = N_(
        "For '{series}' the model won, but not clearly: its CRPS is {model:.3g}, against "
        "{best:.3g} for the best baseline, {baseline}."
    )
    baseline_ahead = N_(
        "For '{series}' a baseline won, but not clearly: {baseline} has a CRPS of {best:.3g}, "
        "against {model:.3g} for the model."
    )
    clear = N_(
        "The model's score minus that baseline's is {value:.2g} (95 % interval: {low:.2g} to "
        "{high:.2g}), which is more than chance explains."
    )
    unclear = N_(
        "The model's score minus that baseline's is {value:.2g} (95 % interval: {low:.2g} to "
        "{high:.2g}), so chance could explain who won."
    )
    untested = N_("One forecast cannot show whether chance explains who won.")
    coverage = N_("The model's 90 % intervals held {inside:,} of {counts:,} counts.")
    too_narrow = N_(
        "The 90 % intervals for '{series}' held only {percent:.0f} % of the counts, so do not "
        "rely on this model's intervals. Let a rate change, with `--method filter` and `--drift`, "
        "or check the model."
    )
    how = N_(
        "The model was fitted afresh, to the counts up to each of these dates: {dates}. Each fit "
        "then forecast the next year, with {runs:,} runs."
    )
    crps = N_(
        "The CRPS is the forecast's mean error, in counts, with credit for honest uncertainty. "
        "Lower is better."
    )
    baselines = N_(
        "Each baseline is a negative binomial distribution around an average of the same period "
        "in earlier years, plus a constant. Its size and constant are fitted to the same counts "
        "as the model. In the weighted mean, each year counts 0.6 times as much as the next."
    )
    ties = N_(
        "An interval of small whole counts holds more than 90 % even if the forecast is right. "
        "With ties broken at random, a right forecast holds 90 %."
    )
    by_place = N_(
        "The intervals of the differences treat places as independent, and hold for these years. "
        "Another year may favour another forecast."
    )
    by_year = N_("The intervals of the differences treat the years as independent.")
    left_out = N_(
        "Some counts of these years are not scored: {count:,} in all. They are of surveys, or have "
        "no like period in earlier years or in the forecast."
    )
    approximate = N_(
        "The fits are approximate: with so many places, each reweights the paths of a few "
        "filters, in place of particle MCMC. The scores are those of the forecasts that such "
        "fits give."
    )
    fit_warning = N_("The fit up to {date} has a warning. {warning}")
    fitted_before = N_(
        "The scenario's values of {names} come from an earlier fit. If that fit saw the years that "
        "are scored, the model has an unfair advantage. Fit the original scenario."
    )
