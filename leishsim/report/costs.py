"""The part of a report on programmes that is about money, and about which is best."""

from collections.abc import Iterator

import pandas as pd

from leishsim.messages import N_, _, sentences
from leishsim.messages.costs import CostsMessage
from leishsim.report.document import Block, Picture, Section, Table
from leishsim.report.plots import draw_intervals, in_panels
from leishsim.statistics import Estimate
from leishsim.studies.appraisal import Appraisal, ProgrammeCosts, amount, amounts
from leishsim.studies.programmes import Programmes

_VERDICTS = {
    "averts and saves": N_("averts cases and saves money"),
    "averts none": N_("averts none"),
    "saves but averts none": N_("cheaper, but averts none"),
}


def cost_tables(result: Programmes) -> dict[str, pd.DataFrame]:
    found = {}
    if costs := result.costs:
        found = {"costs.csv": costs.to_frame(), "cost-items.csv": costs.lines_frame()}
    if best := result.best:
        rows = ((n, best.by, x.value, x.low, x.high) for n, x in best.probability.items())
        columns = ["programme", "by", "probability", "low", "high"]
        found["best.csv"] = pd.DataFrame(rows, columns=columns)
    return found


def cost_sections(result: Programmes) -> Iterator[Section]:
    host, costs = result.hosts[0], result.costs
    if costs:
        yield Section(_("Costs"), list(_costs(costs, host)))
        yield Section(_("What is paid for"), [_lines(costs)])
    if best := result.best:
        rows = [
            [name, f"{x if result.stochastic else x.value:.2f}"]
            for name, x in best.probability.items()
        ]
        meaning: str = (
            CostsMessage.best_by_cost() if result.stochastic else CostsMessage.best_by_prices()
        )
        if best.by == "cases":
            is_lacking = costs and not next(iter(costs.programmes.values())).total_cost
            advice = CostsMessage.no_case_cost() if is_lacking else ""
            meaning = sentences(CostsMessage.best_by_cases(host=host), advice)
        table = Table([_("Programme"), _("Probability of being best")], rows)
        yield Section(_("Which is best"), [table, meaning])


def _titled(title: str, costs: Appraisal) -> str:
    return f"{title} ({costs.currency})" if costs.currency else title


def _costs(costs: Appraisal, host: str) -> Iterator[Block]:
    def ratio(x: ProgrammeCosts) -> str:
        if x.cost_per_case_averted:
            return amounts(x.cost_per_case_averted)
        if x.verdict and x.averted.low <= 0 < x.averted.high:
            return (
                _("cheaper, with no clear effect")
                if x.added_cost.value < 0
                else _("no clear effect")
            )
        return _(_VERDICTS[x.verdict]) if x.verdict else ""

    (_name, baseline), *others = each = list(costs.programmes.items())
    columns: dict[str, list[str]] = {_titled(_("Cost"), costs): [amounts(x.cost) for _n, x in each]}
    added: dict[str, dict[str, Estimate]] = {
        _titled(_("Added cost"), costs): {name: x.added_cost for name, x in others}
    }
    if baseline.cost.high > 0:
        columns[next(iter(added))] = ["", *(amounts(x.added_cost) for _n, x in others)]
    if costs.discount_rate:
        columns[_("Discounted cases averted")] = ["", *(amounts(x.averted) for _n, x in others)]
    columns[_titled(_("Cost of a case averted"), costs)] = [ratio(x) for _n, x in each]
    yield Table(
        [_("Programme"), *columns],
        list(map(list, zip(costs.programmes, *columns.values(), strict=True))),
    )
    if baseline.total_cost:
        totals = {name: x.added_total_cost for name, x in others if x.added_total_cost}
        titles = [_titled(x, costs) for x in (_("Total with cases"), _("Less the baseline's"))]
        rows = [
            [name, amounts(x.total_cost), amounts(totals[name]) if name in totals else ""]
            for name, x in each
            if x.total_cost
        ]
        yield Table([_("Programme"), *titles], rows)
        added[_titled(_("Added cost, with cases"), costs)] = totals
    is_open = any(x.cost_per_case_averted and x.averted.low <= 0 for _n, x in others)
    yield sentences(
        CostsMessage.ratio(host=host),
        CostsMessage.no_limit() if is_open else "",
        CostsMessage.ranges() if costs.has_ranges else CostsMessage.exact_prices(),
        CostsMessage.discounted(percent=100 * costs.discount_rate)
        if costs.discount_rate
        else CostsMessage.undiscounted(),
    )
    if others:
        ends = {
            t: {n: (x.value, x.low, x.high) for n, x in own.items()} for t, own in added.items()
        }
        panels = in_panels(
            lambda ax, title: draw_intervals(ax, ends[title], title),
            list(ends),
            height=1.2 + 0.3 * len(others),
        )
        yield Picture(panels, _("Against the baseline. A value below zero is a saving."))


def _lines(costs: Appraisal) -> Table:
    header = [_("Programme"), _("Item"), _("Unit"), _("Number"), _("Unit cost")]
    rows = [
        [
            name,
            x.item,
            x.unit,
            amount(x.quantity),
            _exactly(Estimate(x.unit_cost.value, *x.unit_cost.ends)),
            amount(x.cost),
        ]
        for name, each in costs.programmes.items()
        for x in each.lines
    ]
    cost = _("Discounted cost") if costs.discount_rate else _("Cost")
    return Table([*header, _titled(cost, costs)], rows)


def _exactly(price: Estimate) -> str:
    return format(price.value if price.low == price.high else price, ",.12g")
