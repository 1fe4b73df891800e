"""What programmes cost, and which is best."""

from leishsim.messages import N_, Catalogue


class CostsMessage(Catalogue):
    only_ratio = N_("With {name}, each {host} case averted costs {cost}.")
    cheapest = N_("The lowest cost for each {host} case averted is that of {name}: {cost}.")
    rivals = N_("That is not clearly less than for {names}.")
    dominant = N_("{name} averts cases and costs less than the baseline.")
    lowest_total = N_("With the cost of cases, the mean total is lowest for {name}: {cost}.")
    best_by_cost = N_(
        "Best means the lowest total cost, with that of the cases. The probability is the share of "
        "runs in which a programme is best, with ties shared equally. It includes chance, so the "
        "programme that is most often best may not have the best mean."
    )
    best_by_prices = N_(
        "Best means the lowest total cost, with that of the cases. The probability comes only from "
        "the ranges of the unit costs."
    )
    best_by_cases = N_(
        "Best means the fewest {host} cases, whatever the cost. The probability is the share of "
        "runs in which a programme is best, with ties shared equally. It includes chance, so the "
        "programme that is most often best may not have the best mean."
    )
    no_case_cost = N_("To rank by total cost, give the cost of a case with `--cost case=VALUE`.")
    ratio = N_(
        "The cost of a case averted is the added cost divided by the cases averted, both against "
        "the baseline. It leaves out the cost of the cases. A case is a new {host} infection. "
        "A round on the last date is not paid for."
    )
    no_limit = N_("An interval with no limit means that the programme may avert no case.")
    discounted = N_(
        "Costs and cases in these tables are discounted by {percent:g} % a year, from the second "
        "year on."
    )
    undiscounted = N_("Nothing is discounted. `--discount-rate` changes that.")
    ranges = N_(
        "The intervals also include the ranges of the unit costs, in which all values are equally "
        "probable."
    )
    exact_prices = N_("The unit costs are taken as exact.")
    unpriced = N_(
        "The cost of {name} is not known, because none is stated for {items}. State one, which may "
        "be 0, or give that programme a `fixed` cost."
    )
    unused = N_("No programme has {items}, so the cost stated for that was not used.")
    free_baseline = N_(
        "No cost is stated for the baseline's {items}, so every total leaves that out."
    )
    relabelled = N_("The files' costs are in {old}. They are shown as {new}, and not converted.")
    one_currency = N_("the files use different currencies. Write all costs in one.")
    one_rate = N_("the files have different rates. Choose one with `--discount-rate`.")
    one_case = N_("a case must cost the same in all programmes. Choose with `--cost case=VALUE`.")
    which = N_("the other files give different costs for it, and {name} gives none. State its own.")
