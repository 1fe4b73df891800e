"""What `cross_check` finds."""

from leishsim.messages import N_, Catalogue, Nn_


class Headline(Catalogue):
    steps_agree = N_("Runs of {name} in time steps have the exact means, to within {allowed}.")
    steps_differ = N_(
        "Runs of {name} in time steps differ from exact ones by more than the tolerance."
    )
    steps_inconclusive = N_(
        "There were too few runs to tell whether the time steps in {name} are within the tolerance."
    )
    agree = N_(
        "The individuals of {name} and {ode} agree, in a large enough population, to within "
        "{allowed}."
    )
    differ = Nn_(
        "The individuals of {name} and {ode} differ by more than the tolerance, on the {checks} "
        "check.",
        "The individuals of {name} and {ode} differ by more than the tolerance, on the {checks} "
        "checks.",
    )
    departs = Nn_(
        "The individuals of {name} and {ode} differ, on the {checks} check.",
        "The individuals of {name} and {ode} differ, on the {checks} checks.",
    )
    same_equations = N_("The individuals of {name} and {ode} have the same rates of change.")
    inconclusive = Nn_(
        "The individuals of {name} and {ode} may or may not agree: the {checks} check could not "
        "tell.",
        "The individuals of {name} and {ode} may or may not agree: the {checks} checks could not "
        "tell.",
    )
    no_check = N_(
        "The individuals of {name} and {ode} could not be compared: none of the chosen checks "
        "applies."
    )
    traits = N_("The individuals have traits ({traits}).")
    gap_with_traits = N_(
        "At scale {scale:g} the ODE is furthest from their mean in {compartment}, by {gap} ± "
        "{margin} of its peak (95 % confidence)."
    )


class OwnSize(Catalogue):
    gap = N_(
        "At the scenario's own size, in {runs:,} runs, a compartment's mean is off the ODE by up "
        "to {gap} of its peak."
    )
    faded = N_("{share} of those runs have no infection left by {unit} {time:g}.")
    traits = N_("Randomness and the traits cause that together.")


class ByPlace(Catalogue):
    compared = N_(
        "Each of the {count:,} places is compared by itself, and the confidence level covers them "
        "all together."
    )
    numbers = N_("The number at the end of a name is its place: {places}.")
    event = N_("{name}, {place}")
    moves = N_("the count of '{name}'")
    moves_agree = N_("So is the number that have left each place.")
    outbreaks = N_("That includes an introduction in each place in turn.")
    outbreak_gap = N_("That is for an introduction in {compartment}.")
    that_is_for = N_("That is for '{name}'.")


class Remedy(Catalogue):
    """What would settle an inconclusive check."""

    too_few_runs = N_("It takes at least {runs} runs to judge a mean: raise `--replicates`.")
    lost_runs = N_("Runs that fade out are not counted, and fewer do at a larger `--scale`.")
    bottleneck = N_(
        "Even at scale {scale:g} infection passes through a low of {low:.2g} individuals before it "
        "grows, so whether it does is random. Start with more infected, or set `--until` before "
        "the low."
    )
    larger_size = N_(
        "The gap is near or past the tolerance of {tolerance}, and may be the effect of a finite "
        "population. A shorter `--until`, which allows larger populations, or a `--tolerance` "
        "above {wider:g}, would settle it."
    )
    more_runs = N_(
        "About `--replicates {runs:d}`, or a `--tolerance` above {wider:g}, should settle it."
    )
    small_counts = N_(
        "Some counts are still so small that the approximation may not be valid, and a larger "
        "population would take too long. Only a `--tolerance` above {wider:g} may settle it."
    )
    more_introductions = N_(
        "More than `--replicates {runs:d}`, or a wider `--tolerance`, would settle it."
    )
    more_agent_runs = N_("About `--replicates {runs:d}` would settle it.")


class Trajectory(Catalogue):
    agree = N_(
        "At scale {scale:g}, every compartment's mean is within {bound} of the ODE's peak value "
        "from its path, at all times."
    )
    above = N_(
        "At scale {scale:g}, the mean of {compartment} at {unit} {time:g} is above the ODE by "
        "{gap} of its peak."
    )
    below = N_(
        "At scale {scale:g}, the mean of {compartment} at {unit} {time:g} is below the ODE by "
        "{gap} of its peak."
    )
    margin = N_("The margin is ± {margin} (95 % confidence).")
    lasting = N_("A larger population does not close the gap.")
    bias_slope = N_("On log axes, the bias has a slope of {slope:.2f}, against -1 in theory.")
    distance_slope = N_(
        "On log axes, one run's distance has a slope of {slope:.2f}, against -0.5 in theory."
    )
    departures = N_("The equations depart from the agents' in {compartments}.")


class LongRun(Catalogue):
    mean_agrees = N_(
        "At scale {scale:g}, every compartment's average over {units} {start:.4g} to {end:.4g} is "
        "within {bound} of the {kind} equilibrium."
    )
    mean_gap = N_(
        "At scale {scale:g}, {compartment} averages {found:.4g} over {units} {start:.4g} to "
        "{end:.4g}, per unit of scale, against the ODE's {target:.4g}."
    )
    all_faded = N_("At scale {scale:g}, every run faded out.")
    variance_agrees = N_(
        "At scale {scale:g}, every compartment's variance around the endemic state is within "
        "{bound} of the linear noise approximation; {tolerance} is allowed."
    )
    variance_gap = N_(
        "At scale {scale:g}, {compartment} has a variance of {found:.3g} per unit of scale, "
        "against the linear noise approximation's {target:.3g}."
    )
    few_survivors = N_("At scale {scale:g}, fewer than two runs kept the infection.")
    campaigns = N_("Campaigns' moves are left out, and parameters are as the campaigns leave them.")


class Outbreaks(Catalogue):
    threshold = N_("By the runs alone, outbreaks begin at R0 = {r0:.3f}.")
    agree = N_(
        "At every level, the probability of an outbreak is within {bound:.3f} of the branching "
        "process."
    )
    gap = N_(
        "At R0 = {r0:.3g}, the probability of an outbreak is {observed:.3f} where the branching "
        "process gives {theory:.3f}."
    )


class Engines(Catalogue):
    compared = N_(
        "{mesa:,} Mesa runs were compared with {ssa:,} compiled ones, on {count} distributions of "
        "states, event counts and extinction times."
    )
    smaller = N_("They ran at scale {scale:.3g}, where Mesa can run this often.")
    differ = N_("They differ in {name}, by at least {gap:.3f} in probability.")
    bound = N_("No probability differs by more than {bound:.3f}; {tolerance:.3g} is allowed.")
    shorter = N_("A smaller scale would lose a population, so the runs end at {unit} {time:.4g}.")
    campaigns = N_("The campaigns are brought forward in proportion.")


class Rates(Catalogue):
    counted = Nn_(
        "The Mesa agents had {events:,} events of {count} transition.",
        "The Mesa agents had {events:,} events of {count} transitions.",
    )
    agree = N_(
        "Each rate is within {bound} of the ODE's; {allowed} is allowed. Nothing suggests that the "
        "waiting times are not exponential, or that some individuals are picked more than others."
    )
    differ = N_("The rate of {transition} is {ratio:.3f} times the ODE's.")
    impossible = N_("{transition} happened {events:,} times, and the ODE gives it no rate.")
    few = N_("Among few individuals, the rate of {transition} is {ratio:.3f} times the ODE's.")
    unchanged = N_(
        "In the runs at the scenario's own speeds, the rate of {transition} is {ratio:.3f} times "
        "the ODE's."
    )
    high = N_("Where the ODE's rate of {transition} is high, the agents' is {ratio:.3f} times it.")
    low = N_("Where the ODE's rate of {transition} is low, the agents' is {ratio:.3f} times it.")
    period = N_(
        "Over {units} {start:.4g} to {end:.4g}, the rate of {transition} is {ratio:.3f} times the "
        "ODE's."
    )
    cycle = N_(
        "Over {units} {start:.4g} to {end:.4g} of each cycle, the rate of {transition} is "
        "{ratio:.3f} times the ODE's."
    )
    others = Nn_("{count} more rate differs.", "{count} more rates differ.")
    waits = N_("The waiting times between events are not exponential.")
    picks = N_("The members of a compartment are not equally likely to have {transitions}.")
    by_hand = N_(
        "Agents were moved or removed outside the scenario's rules, in events named {events}. The "
        "ODE has no term for that."
    )
    miscounted = N_(
        "The number of agents in {compartments} is not what the start and the events give."
    )
    unseen = N_(
        "The runs could not test {transitions}: the rate was zero in every state that they reached."
    )
    vague = N_(
        "There were too few events to know {transitions} within {allowed}. More `--replicates`, "
        "or a wider `--tolerance`, may settle it."
    )
    switched_off = N_("The rate is always zero for {transitions}, and no such event happened.")
    left_out = N_("Traits change the rates of {transitions}, so those were not tested.")
    own_ode = N_(
        "The other side does not list the same events, so these rates are those of the scenario's "
        "own ODE. The equations check compares the two."
    )


class Equations(Catalogue):
    agree = N_("Every compartment's rate of change is the agents' mean drift, apart from rounding.")
    differ = N_("The rate of change is not the agents' mean drift in {compartments}.")
    undefined = N_(
        "A rate of change is not a finite number at {unit} {time:.4g}, so the equations could not "
        "be compared there."
    )
    factor = N_("The other side's rate of {transition} is {factor:.6g} times the agents'.")
    other_form = N_(
        "The other side's rate of {transition} differs, and not by a constant multiple."
    )
    term = N_(
        "In the equation for {compartment}, the term for {transition} is {factor:.6g} times the "
        "agents'."
    )
    extra = N_("The equation for {compartment} has an extra term, {factor:+.6g} * {count_of}.")
    alike = N_("The gap in {compartment} has the form of the term for {transitions}.")
    paths = N_("The two ODEs' paths differ most in {compartment}, by {gap} of its peak.")
    same_paths = N_("From this start, the two ODEs' paths differ by less than 0.01 % of each peak.")
    other_causes = N_(
        "The paths still differ in {compartment}, by {gap} of its peak. Compare the initial states "
        "and the campaigns."
    )
    no_path = N_("The other side's ODE could not be solved, so the paths were not compared.")
    traits = N_("This drift is that of agents without traits.")


class Leap(Catalogue):
    step = N_("The step is at most {step:g} {units}, with the {scheme} scheme.")
    limit = N_("In a very large population, the means are within {mean} of the ODE.")
    exact = N_(
        "Against {runs:,} exact runs at scale {scale:g}, the means are within {mean} and the "
        "standard deviations within {sd}."
    )
    halved = N_(
        "Against {runs:,} runs with half the step at scale {scale:g}, the means are within {mean} "
        "and the standard deviations within {sd}."
    )
    extinction = N_("The probability of extinction is within {bound:.2g}.")
    mean_differs = N_("The mean of {name} at {unit} {time:g} is off by {gap} of its peak.")
    sd_differs = N_(
        "The standard deviation of {name} at {unit} {time:g} is off by {gap} of its peak."
    )
    extinction_differs = N_(
        "The share of runs with no infection at {unit} {time:g} is off by {gap}."
    )
    in_a_study = N_(
        "From scale {scale:g} exact runs would take too long, so those runs are approximate: they "
        "take short time steps, on the leap engine. The margins allow for that."
    )
    shorter_step = N_("Use a shorter `--step`, or an exact engine.")
    more_runs = N_("`--replicates {runs:d}` would narrow these bounds.")


class NotApplicable(Catalogue):
    no_steps_with_traits = N_("only Mesa can run a scenario with traits.")
    own_equations = N_("the ODE is made from the agents' own transitions. Use `--against`.")
    many_places = N_(
        "this check needs the places written as one model, and that has {compartments:,} "
        "compartments and {transitions:,} transitions. The limits are {most:,} and "
        "{most_transitions:,}. Compare a few of the places, in a file that `extends` this one."
    )
    too_many_places = N_(
        "{count:,} places of this model are past the limit of {most:,}. Compare some of them, in a "
        "file that `extends` this one."
    )
    slow_places = N_(
        "the runs of all places would take about {minutes:.0f} minutes on one core. Use a shorter "
        "`--until`, or ask for them with `--replicates 24`."
    )
    rates_with_places = N_(
        "it follows the agents of one place only. With places, the engines check compares the "
        "agents' events in each."
    )
    no_rates = N_("no transition has a rate that depends only on the counts and the time.")
    many_rates = N_(
        "{count} transitions would take about {millions:.0f} million events of the Mesa agents. "
        "Use a wider `--tolerance`, or set a limit with `--replicates`."
    )
    too_rough = N_("the rates change too often to be integrated. Use a shorter `--until`.")
    endless_campaign = N_("{campaign} repeats for ever, so nothing settles.")
    no_equilibrium = N_(
        "the ODE does not settle at an isolated, stable equilibrium: it cycles, grows without "
        "bound, or ends wherever its start takes it."
    )
    no_endemic_state = N_("the ODE of {name} does not settle at an isolated, stable endemic state.")
    too_slow = N_(
        "traits need Mesa, which would take too long to settle: about {events:.1g} events in each "
        "run."
    )
    no_events = N_("a function does not say which events make up its rates of change.")
    no_infections = N_("a function does not say which of its terms are new infections.")
    no_transmission = N_("R0 is 0, and no multiple of the transmission rates would raise it.")
    traits = N_("`ssa` has counts and no individuals, so it cannot run traits.")
