"""Each computed figure in the manual is read from its page and compared with leishsim's result.

Unless a test says otherwise, it uses the seed and the number of runs that produced the figure.
"""

import math
import re
from pathlib import Path

import pytest

import leishsim as ls
from tests.experiments import load_script, run_quickly, run_script

ROOT = Path(__file__).parents[1]
NUMBER = r"(\d+(?:,\d{3})*(?:\.\d+)?)"


def quoted(page, passage):
    """The figures at each `#` of a passage, which must be on the page exactly once."""
    text = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    found = list(re.finditer(NUMBER.join(map(re.escape, passage.split("#"))), text))
    assert len(found) == 1, f"{page} has this passage {len(found)} times: {passage}"
    return [figure.replace(",", "") for figure in found[0].groups()]


def assert_quotes(page, passage, *values):
    """Each figure is its value, rounded to the decimals that the page shows."""
    figures = quoted(page, passage)
    decimals = [len(figure.partition(".")[2]) for figure in figures]
    rounded = [f"{value:.{places}f}" for value, places in zip(values, decimals, strict=True)]
    assert figures == rounded, f"{page}: {passage}"


def assert_finding(passage, *values):
    assert_quotes("docs/findings.md", passage, *values)


def two_figures(value):
    return float(f"{value:.2g}")


def test_a_wrong_figure_or_a_missing_passage_fails():
    with pytest.raises(AssertionError, match="`r0` is"):
        assert_quotes("docs/tutorial.md", "`r0` is #,", 2.14)
    with pytest.raises(AssertionError, match="0 times"):
        assert_quotes("docs/tutorial.md", "`r0` was #,", 2.13)


def test_the_readme_repeats_the_measured_speeds():
    for claim, row in {
        "`field-town` # times as fast": "field-town: `ssa` against the fastest of all",
        "the factor was #.": "village: `ssa` against the fastest of all",
        "`leap` was # times as fast": "town: `leap` against tau-leaping",
    }.items():
        [measured] = quoted("docs/performance.md", f"| {row} | # times")
        assert_quotes("README.md", claim, float(measured))


def test_the_theory_of_the_village():
    village = ls.load("village")
    analysis, start = ls.analyze(village), village.initial
    sizes = [sum(start[name] for name in names) for names in village.model.populations.values()]
    assert_quotes("README.pt-BR.md", "# pessoas, # cães e # fleb", *sizes[:2], sizes[2] / 1000)
    passage = "# people, # dogs of which # are infectious, and # sandflies, followed for # months"
    assert_quotes("docs/tutorial.md", passage, *sizes[:2], start["Ic"], sizes[2], village.until)
    passage = "`r0` is #, and `r0_cycle`, from host to host, is #."
    assert_quotes("docs/tutorial.md", passage, analysis.r0, analysis.r0_cycle)

    dog, sandfly = (analysis.extinction_probability[name] for name in ("Ic", "Im"))
    assert_quotes("docs/tutorial.md", "gives a probability of #.", dog ** start["Ic"])
    assert_quotes("docs/fade-out.md", "as about # infectious dogs", math.log(sandfly, dog))
    for page, passage in {
        "README.md": "live # months",
        "README.pt-BR.md": "vive # meses",
        "docs/models.md": "or # months",
    }.items():
        assert_quotes(page, passage, 1 / village.parameters["mu_m"])

    threshold = ls.threshold(village, "K")
    passage = "gives #, and the scenario's value is #."
    assert_quotes("docs/sensitivity.md", passage, threshold.value, threshold.current)


@pytest.mark.verify
def test_the_shipped_models():
    page, town = "docs/models.md", ls.load("field-town")
    assert_quotes(page, "gives the R0 of # of a dog", ls.analyze(ls.load("dye")).r0)
    assert_quotes(page, "the `r0_cycle` of # from", ls.analyze(town).r0_cycle)
    start, populations = town.initial, town.model.populations
    dogs, people = (sum(start[name] for name in populations[host]) for host in ("dog", "human"))
    assert_quotes(page, "about # dogs and # people", two_figures(dogs), people)
    year = ls.simulate(town.with_settings(until="1 year"), engine="ode", count_events=True)
    incidence = 1e5 * year.mean_event_counts["human infection"] / people
    assert_quotes(page, "to give # cases per 100,000", incidence)

    events = ls.simulate(town, engine="ode", count_events=True).mean_event_counts.values()
    assert_quotes("docs/transmission.md", "more than # million events", sum(events) // 1e6)


@pytest.mark.verify
def test_the_largest_population_that_the_master_equation_solves():
    def solved(dogs):
        small = ls.load("dye").with_settings(scale=dogs / 1000, until=1)
        theory = ls.fade_out(small, introduce="dog", replicates=2, seed=1).theory
        return theory.mean_extinction_time is not None

    [dogs] = map(int, quoted("docs/methods.md", "can have up to # dogs"))
    assert (solved(dogs), solved(dogs + 1)) == (True, False)


@pytest.mark.verify
def test_runs_of_the_village():
    village = ls.load("village")
    runs = ls.simulate(village, engine="ssa", replicates=100_000, seed=1, keep_trajectories=False)
    for page, passage in {
        "README.md": "in about # % of runs",
        "README.pt-BR.md": "cerca de # % das",
        "docs/findings.md": "within ten years in # % of runs",
    }.items():
        assert_quotes(page, passage, 100 * runs.extinct_fraction)

    points = ls.sweep(village, vary={"rho": [0.1, 0.5], "alpha_c": [0.1, 0.8]}, seed=1).to_frame()
    passage = "from # to #. Yet `r0` only falls to #."
    assert_quotes("docs/tutorial.md", passage, *points["cases"].iloc[[0, -1]], points["r0"].min())


@pytest.mark.verify
def test_vaccination_and_euthanasia(tmp_path):
    tables = run_quickly("vaccination_and_euthanasia", tmp_path)
    peaks = tables["controls"].query("quantity == 'dog peak'")["ode"]
    assert_finding("peak in dogs from # to #,", *peaks.iloc[[0, -1]])
    searches = (ls.threshold(ls.load("seir-high"), name) for name in ("rho", "alpha_c"))
    lowest = min(each.curve[each.nearest] for each in searches)
    assert_finding("brings `r0` below #,", lowest)
    now, left = tables["control_needed"].loc[0, ["sandflies_now", "sandflies_left"]]
    assert_finding("reduced by # %, from # to #.", 100 * (1 - left / now), now, left)
    assert_finding("| `r0` is # and #.", *tables["r0"]["r0"])

    errors = run_quickly("vaccination_errors_in_print", tmp_path)["errors"].set_index("quantity")
    assert_finding("is between # and 1.", errors.loc["r0_cycle at which R0 is 1", "printed"])
    assert_finding("equilibrium has # and #.", *errors.loc[["endemic Im", "endemic Sm"], "ode"])
    before, after = errors.loc["sandflies a year after P3", ["printed", "ode"]]
    assert_finding("loses # % of its sandflies", 100 * (1 - after / before))


@pytest.mark.verify
def test_andradina_and_pichanal(tmp_path):
    tables = run_script("andradina_and_pichanal", tmp_path)
    compared = tables["beside_print"].set_index(["place", "quantity"])
    first = tables["first_human_case"].set_index(["place", "people"])
    for place, label in {"andradina": "Andradina", "pichanal": "(cutaneous disease)"}.items():
        printed, ode = compared.loc[(place, "human cases per 100,000"), ["printed", "ode"]]
        assert_finding(
            f"{label} | # | #, # | # (# to #) | #; # |",
            *compared.loc[place].loc[["Tc", "r0_cycle before", "r0_cycle after"], "ode"],
            *first.loc[(place, 6000), ["median", "low", "high"]],
            printed,
            two_figures(ode),
        )
    with_a_case = first.loc[("andradina", 600), "share_with_a_case"]
    assert_finding("# % of runs have no human case", 100 * (1 - with_a_case))
    rates = tables["reconstruction"].query("parameter == 'beta_1'")["solved"]
    assert_finding("`beta_1` is # in one place and # in the other", *rates)


@pytest.mark.verify
def test_araguaina(tmp_path):
    tables = run_quickly("araguaina", tmp_path)
    r0, shares = tables["r0"], tables["dog_shares"]
    assert_finding("| `r0_cycle` | # | # | # | # | # |", *r0["r0_cycle"])
    assert_finding("are # % lower than ours", r0["printed_is_lower_by_percent"].mean())
    assert_finding("would give # for 2015", r0["r0_cycle_by_its_tables"][0])
    dogs = tables["projections"].query("quantity == 'infected dogs' and year == 2019")["ode"]
    passage = "only # infected dogs in 2019, or # % of that year's dogs, while # % were"
    assert_finding(passage, dogs.iloc[0], shares["ode"][0], shares["printed"][0])
    assert_finding("then peak at # %", shares["ode"][2])
    worst = (100 * tables[f"{host}s_by_neighbourhood"]["share"][0] for host in ("human", "dog"))
    assert_finding("with # % of the human cases and # % of the dog cases", *worst)


@pytest.mark.verify
def test_the_forecast_for_araguaina(tmp_path):
    tables = run_script("araguaina_forecast", tmp_path)
    r0 = tables["estimates"].set_index("name").loc["r0_cycle", ["value", "low", "high"]]
    assert_finding("its `r0_cycle` is # (95 % interval # to #)", *r0)
    for series, rows in tables["forecast_2019"].groupby("series"):
        fitted = rows.iloc[0][["reported", "predicted", "low", "high"]]
        assert_finding(f"| {series} | # | # (# to #) | # | # |", *fitted, *rows["predicted"][1:])


@pytest.mark.verify
def test_dye(tmp_path):
    tables = run_script("dye", tmp_path)
    susceptible = tables["states"].set_index("quantity").loc["endemic S", "ode"]
    assert_finding("which is # of 1,000", susceptible)
    threshold = tables["threshold"].loc[0, ["value", "low", "high"]]
    assert_finding("at an R0 of # (95 % interval # to #)", *threshold)


@pytest.mark.verify
def test_fade_out_and_population_size(tmp_path):
    measure = load_script("fade_out_by_size").measure
    small, large = (measure("village", scale, 20_000) for scale in (0.2, 8))
    figures = (figure for row in (small, large) for figure in (100 * row["extinct"], row["dogs"]))
    assert_finding("falls from # % with # dogs to # % with #.", *figures)
    assert_finding("1 / R0, or # %", 100 * measure("dye", 1, 2)["branching_process"])

    sizes = run_script("critical_community_size", tmp_path)["critical_community_size"]
    for name, rows in sizes.groupby("scenario"):
        assert_finding("| years | # | # | # | # |", *rows["years"])
        assert_finding(f"| `{name}` | # | # | # | # |", *rows["dogs"])


@pytest.mark.verify
def test_five_controls():
    """The experiment takes many minutes, so its figures are compared with the ODE and 64 runs.

    The bounds are 4 standard errors plus the rounding: a false alarm in 1,000 for all 13.
    """
    names = load_script("five_controls").CONTROLS
    town, *controls = (
        ls.load(name).with_settings(until="5 years")
        for name in ["field-town", *(ROOT / f"examples/{name}.toml" for name in names)]
    )
    ode = ls.programmes(town, controls, engine="ode").outcomes
    runs = ls.programmes(town, controls, replicates=64, seed=1).outcomes

    def figures(passage):
        return map(float, quoted("docs/findings.md", passage))

    def agrees(figure, estimate, factor=1):
        error = (estimate.high - estimate.low) / 4
        return abs(figure - factor * estimate.value) < 4 * factor * error + 0.5

    [untreated] = figures("| none | | # % |")
    assert agrees(untreated, runs["field-town"]["prevalence_dog"], 100)
    for name in names:
        averted, low, high, infected = figures(f"| {name} | # (# to #) | # % |")
        assert averted == pytest.approx(ode[name]["averted_human"].value, abs=high - low + 0.005)
        assert agrees(infected, runs[name]["prevalence_dog"], 100)
    assert not agrees(untreated, runs["culling"]["prevalence_dog"], 100)
    killed, healthy = figures("| #, of which # were healthy")
    assert agrees(killed, runs["culling"]["killed"])
    assert agrees(healthy, runs["culling"]["killed_healthy"])


@pytest.mark.verify
def test_the_limit_of_culling(tmp_path):
    script = load_script("culling_limit")
    culling = script.Experiment(quick=False, folder=tmp_path).scenario("culling", script.CULLING)
    limits = (script.limit(culling, "ELISA", tests)["r0_cycle_limit"] for tests in (0.25, 1, 2))
    assert_finding("# with one test in four years, # with one test a year and # with two", *limits)


@pytest.mark.verify
def test_unequal_biting(tmp_path):
    script = load_script("unequal_biting")
    experiment = script.Experiment(quick=False, folder=tmp_path)
    equal, unequal = (script.measure(experiment, spread, False, 1500) for spread in (0, 2))
    assert_finding("equal biting, the infection dies out in # %", 100 * equal["extinct"])
    assert_finding("in # %, although R0 is then #.", 100 * unequal["extinct"], unequal["r0"])


@pytest.mark.verify
def test_linked_villages(tmp_path):
    script = load_script("linked_villages")
    experiment = script.Experiment(quick=False, folder=tmp_path)
    for title, kind, strength in [
        ("none", "move", 0),
        ("each dog moves 0.01 times a year", "move", 0.01),
        ("each dog moves 0.1 times a year", "move", 0.1),
        ("1 % of exposure is elsewhere", "contact", 0.01),
        ("10 % of exposure is elsewhere", "contact", 0.1),
    ]:
        row = script.measure(experiment, kind, strength, 2000)
        factors = {"persists": 100, "time_free": 100, "reintroductions": 1}
        values = [
            k * row[name + end] for name, k in factors.items() for end in ("", "_low", "_high")
        ]
        assert_finding(f"| {title} | # % (# to #) | # % (# to #) | # (# to #) |", *values)


@pytest.mark.verify
def test_where_to_put_the_collars(tmp_path):
    tables = run_script("targeted_collars", tmp_path)
    found = tables["targeted_collars"].set_index(["programme", "outcome"])
    assert_finding("has # human cases", found.loc[("tocantins", "cases_human"), "value"])
    for name, places, coverage in tables["design"].itertuples(index=False):
        averted = found.loc[[(name, "averted_human"), (name, "averted_dog")]].to_numpy().ravel()
        fitted = found.loc[(name, "collars_fitted"), "value"]
        passage = f"| {name} | # | # % | # | # (# to #) | # (# to #) |"
        assert_finding(passage, places, 100 * coverage, fitted, *averted)


@pytest.mark.verify
def test_the_choice_of_a_model_for_tocantins(tmp_path):
    crps = run_script("tocantins_choice_of_model", tmp_path)["crps"].set_index("forecast")["crps"]
    assert_finding("was last year's count, with #.", crps["last year's count"])
    for title, name in (("is a random walk", "random walk"), ("a common level", "pull")):
        endings = ("", ", overdispersed", ", overdispersed, with a trend")
        assert_finding(f"{title} | # | # | # |", *(crps[name + ending] for ending in endings))
