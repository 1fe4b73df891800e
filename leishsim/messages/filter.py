"""What a particle filter finds, and what to try when it fails."""

from leishsim.messages import N_, Catalogue


class FilterMessage(Catalogue):
    value_and_error = N_("The log-likelihood is {value:.3f}, with a standard error of {error:.2g}.")
    value_alone = N_(
        "The log-likelihood is {value:.3f}. Its standard error needs more filters that succeed."
    )
    no_value = N_("The likelihood could not be estimated, because every filter failed.")
    against = N_("'{series}' is {count:,.0f}, where the model gives {low:,.0f} to {high:,.0f}")
    all_failed = N_(
        "At time {when}, no particle could have given the data in {failed} of {filters} filters: "
        "{counts}."
    )
    try_imports = N_(
        "Infection had probably died out in the particles, or had not yet started. Check the "
        "initial counts and the times. If cases can come from elsewhere, add a small rate of "
        "imported infection."
    )
    try_noise = N_(
        "An exact or binomial observation rules most particles out. Check that count and the "
        "parameters, then raise `--particles`. If the count can be in error, use distribution = "
        '"negative-binomial".'
    )
    try_more_particles = N_("Check that count and the parameters, then raise `--particles`.")
    few_particles = N_(
        "At time {when} the effective sample size is only {size:.2g}, so the value may be too low. "
        "Check that count, and raise `--particles`."
    )
    wide_spread = N_(
        "The filters differ by a standard deviation of {spread:.2g}, so the value may be too low "
        "and its standard error too small. Raise `--particles`."
    )
    in_blocks = N_(
        "Each place was resampled by itself. With links this is an approximation, whose error is "
        "not in the standard error. For a few places, `--blocks one` has no such error."
    )
