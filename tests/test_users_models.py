"""Models as users type them. Each gets its right number, or a message that leads to it."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import leishsim as ls
from leishsim.model.diagnostics import run_warnings
from leishsim.model.frozen import FrozenDict
from leishsim.ode import diagnostics, steady
from leishsim.ode.conservation import conserved_quantities
from leishsim.ode.flow import Flow
from tests import pinned
from tests.models import SIR, scenario
from tests.ode import zoo

MODELS = Path(__file__).parent / "fixtures" / "models"
pytestmark = pytest.mark.filterwarnings("ignore::leishsim.model.errors.InputWarning")


def text(name):
    return (MODELS / f"{name}.toml").read_text(encoding="utf-8")


def load(name):
    return ls.load(MODELS / f"{name}.toml")


def endemic_states(model):
    return [list(p.state.values()) for p in ls.analyze(model).equilibria if p.kind == "endemic"]


@pytest.fixture
def cli(cli):
    shutil.copytree(MODELS, ".", dirs_exist_ok=True)
    return cli


# Conserved quantities


@pytest.mark.parametrize(
    ("name", "endemic"),
    [
        ("born-resistant", pinned.BORN_RESISTANT_ENDEMIC),
        ("vaccinated-at-birth", pinned.VACCINATED_AT_BIRTH_ENDEMIC),
    ],
)
def test_births_that_match_deaths_keep_a_total_that_no_transition_joins(name, endemic):
    assert endemic_states(load(name)) == [pytest.approx(endemic, abs=1e-3)]
    started = ls.fade_out(load(name).with_settings(until=1), from_endemic=True, replicates=2)
    assert started.scenario.initial_state == pytest.approx(endemic, abs=1e-3)


def test_a_conserved_quantity_may_have_unequal_weights():
    """Each adult has just enough young to replace itself, so J + 3 (S + I) never changes."""
    transitions = ["> J: 0.3 * (S + I)", "J > S: 0.1", "J >: 0.2", "S I >: 0.1"]
    model = zoo.model(
        {"dog": "J S I"},
        "I",
        [*transitions, "S > I: I / (S + I); by I"],
        {},
        {"J": 20, "S": 99, "I": 1},
    )
    [weights] = conserved_quantities(Flow(model))
    assert weights / weights[0] == pytest.approx([1, 3, 3])
    assert endemic_states(model) == [pytest.approx([80, 8, 72])]


def test_a_compartment_that_stays_empty_does_not_spoil_a_total():
    transitions = ["> S: 0.01 * N_dog", "S I T >: 0.01", "I > T: treatment", "T >: 1"]
    model = zoo.model(
        {"dog": "S I T"},
        "I",
        [*transitions, "S > I: 0.05 * I / N_dog; by I"],
        {"treatment": 0},
        {"S": 990, "I": 10},
    )
    assert endemic_states(model) == [pytest.approx([200, 800, 0])]


def test_an_equilibrium_with_the_wrong_total_is_said_first(monkeypatch):
    monkeypatch.setattr(steady, "conserved_quantities", lambda *_: np.empty((0, 4)))
    first, *_ = ls.analyze(load("born-resistant")).warnings
    assert first.startswith("Do not use the endemic equilibrium.")
    assert first.endswith("the equations keep that total at 1000.")


def test_an_r0_on_the_wrong_side_of_the_stability_is_pointed_out():
    unstable, _ = ls.analyze(zoo.seirs()).equilibria
    [stable] = ls.analyze(zoo.seirs().with_values(beta=0.01)).equilibria
    said = [
        [*diagnostics.stability_against_r0(r0, point)]
        for r0, point in ((0.5, unstable), (2, stable), (2, unstable), (0.5, stable))
    ]
    assert [len(each) for each in said] == [1, 1, 0, 0]


# Infection outside `infected`


@pytest.mark.parametrize("line", ["analyze", "analyze --set P=3", "fadeout"])
def test_an_unlisted_source_of_infection_is_refused_by_name(cli, line):
    outcome = cli(f"{line} pkdl-not-listed.toml")
    assert outcome.status == 2
    assert "Add 'T', 'P' to `infected`, and 'P' to that transition's `by`" in outcome.err


def test_the_advice_on_an_unlisted_source_leads_to_the_right_r0():
    assert ls.analyze(load("pkdl-not-listed")).r0 is None
    listed = text("pkdl-not-listed").replace('["I", "Y"]', '["I", "T", "P", "Y"]')
    [warning] = ls.analyze(scenario(listed)).warnings
    assert "'P' causes infections in transition 'X to Y', but it is not in `by`" in warning
    analysis = ls.analyze(scenario(listed.replace('by = "I"', 'by = ["I", "P"]')))
    assert (analysis.r0, analysis.warnings) == (pytest.approx(pinned.PKDL_R0, abs=1e-3), ())


def test_a_reservoir_that_the_infected_fill_is_an_unlisted_source():
    routes = ["S > I: (I + W) / 9000; by I", "I > S: 0.2", "> W: I", "W >: 0.1"]
    model = zoo.model({"human": "S I", "water": "W"}, "I", routes, {}, {"S": 1000, "I": 1})
    assert "'W' causes infections" in ls.analyze(model).notes[0]


# A start that is far from the disease-free state


@pytest.mark.parametrize(
    ("name", "r0", "nobody_infected", "initial"),
    [("children-grow-up", *pinned.CHILDREN_R0), ("slow-vaccination", 0, 5, 4.95)],
)
def test_the_headline_rests_on_the_start_where_infection_spreads_from_it(
    name, r0, nobody_infected, initial
):
    analysis = ls.analyze(load(name))
    found = (analysis.r0, analysis.invasion_at_start.r0, analysis.r_initial)
    assert found == pytest.approx((r0, nobody_infected, initial), abs=0.006)
    assert analysis.headline.startswith("Infection spreads from the start")
    assert "far from the start" in analysis.warnings[-1]


def test_an_outbreak_that_has_run_its_course_did_not_die_out_early():
    """Five cases all fail with probability 2e-4, so over 3 of 200 has one below 1e-6."""
    result = ls.fade_out(load("children-grow-up"), replicates=200, seed=1)
    assert result.phases.labels.count("early") <= 3 < result.phases.labels.count("trough")
    assert result.theory.extinction_probability == pytest.approx(
        pinned.CHILDREN_EXTINCTION**5, rel=0.01
    )


def test_a_sweep_shows_r_initial_where_r0_misleads():
    result = ls.sweep(load("slow-vaccination"), vary={"beta": [0.05, 0.5]}, engine="ode")
    assert result.main_table()["r_initial"].tolist() == pytest.approx([0.495, 4.95])
    assert result.notes[0].startswith("At 1 of the points R0 is not above 1")


def test_a_sweep_notes_a_misleading_r0_with_seasons_as_an_analysis_does():
    seasonal = replace(
        load("slow-vaccination"), seasons=FrozenDict({"beta": (1.2,) * 6 + (0.8,) * 6})
    )
    assert ls.analyze(seasonal.with_values(beta=0.5)).signs_of_spread
    result = ls.sweep(seasonal, vary={"beta": [0.05, 0.5]}, engine="ode")
    assert result.misleading == (1,)
    assert "SweepMessage.misleading_r0" in [message["code"] for message in result.messages]


def test_r_initial_is_r0_at_the_disease_free_state_and_one_at_the_endemic_state():
    village = ls.load("village")
    analysis = ls.analyze(village)
    assert ls.analyze(village.starting_from(analysis.disease_free)).r_initial == pytest.approx(
        pinned.R0["village"][0]
    )
    [endemic] = endemic_states(village)
    assert ls.analyze(village.starting_from(endemic)).r_initial == pytest.approx(1)


def test_an_outbreak_that_a_campaign_starts_is_not_headlined_as_dying_out():
    model = scenario(SIR, "campaigns = [{ at = 5, set = { beta = 0.9 } }]").with_values(beta=0.1)
    assert ls.analyze(model).headline.startswith("Infection can grow or last")


def test_a_start_with_too_much_immunity_is_said():
    transitions = ["S > I: 0.3 * I / N_dog; by I", "I > R: 0.1", "R > S: 1e-4"]
    model = zoo.model({"dog": "S I R"}, "I", transitions, {}, {"S": 99, "I": 1, "R": 900})
    assert ls.analyze(model).headline.endswith("cannot spread in the populations yet.")


@pytest.mark.parametrize("vaccinated", [399, 401])
def test_the_infected_go_back_in_proportion_to_where_infections_come_from(vaccinated):
    exposed = 400 + 0.1 * vaccinated
    expected = 1.8 * (exposed + 200 * (400 + 0.01 * vaccinated) / exposed) / (600 + vaccinated)
    model = load("seed-returned-to-vaccinated").with_values(V=vaccinated)
    assert ls.analyze(model).r0 == pytest.approx(expected) == pytest.approx(1.12, abs=0.005)


@pytest.mark.parametrize(("births", "r0"), [(0.02, 0.5 / 0.12), (0.005, 0.5 / 0.105)])
def test_a_population_that_grows_or_shrinks_has_an_r0_for_proportions(births, r0):
    analysis = ls.analyze(load("growing-population").with_values(b=births))
    assert (analysis.r0, analysis.growth_rate) == pytest.approx((r0, births - 0.01))
    assert "for proportions" in analysis.headline
    assert "For the number infected it is 4.5455" in analysis.notes[0]


def growing(transitions, initial, **settings):
    demography = ["> S: 6e-5 * N_dog", "S I V >: 4e-5"]
    return zoo.model({"dog": "S I V"}, "I", [*demography, *transitions], {}, initial, **settings)


def test_slight_growth_does_not_hide_an_outbreak_or_a_lasting_infection():
    outbreak = ["S > I: 0.5 * I / N_dog; by I", "I > V: 0.1", "S > V: 0.001"]
    analysis = ls.analyze(growing(outbreak, {"S": 9999, "I": 1}))
    assert analysis.r0 < 1 < analysis.invasion_at_start.r0 == pytest.approx(5, abs=0.01)
    assert analysis.headline.startswith("Infection spreads from the start")
    leaky = ["S > I: 0.8 * I / N_dog; by I", "V > I: 0.08 * I / N_dog; by I", "I > S: 0.1"]
    analysis = ls.analyze(growing([*leaky, "S > V: 0.05"], {"V": 100, "I": 900}, until=1000))
    assert analysis.r0 < 1
    assert "is still infected" in analysis.warnings[-1]


def test_a_season_that_gives_an_outbreak_is_not_headlined_as_dying_out():
    seasons = {"beta": (3.0,) * 4 + (0.0,) * 8}
    model = replace(load("seasonal-note").with_values(beta=0.09), seasons=FrozenDict(seasons))
    analysis = ls.analyze(model)
    assert analysis.r0 == pytest.approx(0.9)
    assert analysis.headline.startswith("Infection can grow or last")


def test_populations_that_each_add_up_to_one_are_told_that_their_ratio_matters():
    [warning] = ls.analyze(zoo.ross_macdonald().with_values(X=0.99, Y=0.01, U=1)).warnings
    assert "Each of people and anopheles adds up to 1" in warning


# Migration


def test_the_advice_on_migration_is_one_population():
    with pytest.raises(ls.InputError, match=r"in one population.*\(S1 \+ I1\)"):
        load("migration-between-populations")


@pytest.mark.parametrize(
    "written",
    [
        text("migration-right"),
        text("migration-by-births"),
        text("migration-by-births").replace('"m*I1"\nby = "I1"', '"m*I1"'),
    ],
    ids=["moves", "births", "births without by"],
)
def test_migration_is_no_new_infection(written):
    analysis = ls.analyze(scenario(written))
    assert analysis.r0 == pytest.approx(pinned.MIGRATION_R0, abs=1e-3)
    assert analysis.extinction_probability["I1"] == pytest.approx(
        pinned.MIGRATION_EXTINCTION, abs=1e-3
    )
    assert len(analysis.warnings) == ("north" in written)


def test_runs_of_migration_by_births_are_not_set_against_the_theory_of_moves(cli):
    outcome = cli("fadeout migration-by-births.toml --replicates 2 --until 1 --json")
    assert "A move seems to be written as a death and a birth" in outcome.err
    assert outcome.json["theory"]["extinction_probability"] is None


# Vectors


def test_the_order_of_the_populations_names_no_vector(cli):
    found = cli("sweep two-sexes.toml --vary g=0.1,0.2 --engine ode --until 100 --json").json
    assert found["points"][0]["cases"] == pytest.approx(pinned.TWO_SEXES_CASES, abs=1)
    assert found["notes"][0].startswith("Is one of these populations a vector: men, women?")


def test_a_vector_guessed_from_its_name_is_shown_until_it_is_declared(cli):
    flies = text("two-sexes").replace("women", "flies")
    Path("guessed.toml").write_text(flies)
    Path("declared.toml").write_text(f'vectors = ["flies"]\n{flies}')
    for verb in ("analyze", "sweep --vary g=0.1 --engine ode", "sensitivity"):
        assert "guessed: flies" in cli(f"{verb} guessed.toml --json").json["notes"][-1]
    assert "guessed" not in cli("analyze declared.toml").out


def test_a_control_that_relied_on_the_order_still_loads_and_warns():
    spraying = '[[controls]]\nkind = "spraying"\ncoverage = 0.5\nmortality = 0.1'
    with pytest.warns(ls.InputWarning, match="'women' is taken for the vector"):
        scenario(text("two-sexes"), spraying)


# Slips in typing


@pytest.mark.parametrize(
    "line",
    [
        "run --engine ssa --replicates 2",
        "sweep --vary beta=0.2,0.5 --replicates 2",
        "fadeout --introduce I --replicates 2",
        "transmission --replicates 2",
        "compare --check threshold --replicates 2",
    ],
)
def test_every_stochastic_verb_recognises_proportions(cli, line):
    outcome = cli(f"{line} proportions.toml --json")
    assert "look like proportions" in outcome.err
    assert "add `--scale 1000`" in outcome.json["warnings"][0]


def test_the_advice_on_proportions_leads_to_the_right_share(cli):
    """The bound is 4 standard errors: a false alarm in 16,000. One individual gives 1."""
    line = "fadeout proportions.toml --introduce I --scale 1000 --until 30 --replicates 2000"
    outcome = cli(f"{line} --seed 1 --json")
    assert outcome.json["warnings"] == []
    assert outcome.json["extinct_fraction"] == pytest.approx(0.22, abs=0.037)


def test_percentages_that_round_to_no_infection_are_pointed_out():
    model = scenario(SIR).with_values(S=99.9, I=0.1)
    assert "rounds to nobody" in run_warnings([model], stochastic=True)[0]
    assert run_warnings([model], stochastic=False) == ()


def test_whole_terms_get_a_warning_that_leads_to_the_meant_peak(cli):
    assert (
        "own `from` compartment as a factor" in cli("run whole-terms.toml --engine ode --out a").err
    )
    assert "own `from` compartment" in Path("a/report.html").read_text(encoding="utf-8")
    meant = scenario(text("whole-terms").replace("*S*", "*").replace("gamma*I", "gamma"))
    runs = ls.simulate(meant.with_settings(every=0.1), engine="ode")
    assert runs.warnings == ()
    assert (runs.mean["I"].max(), runs.mean["I"].idxmax()) == pytest.approx((304, 26.6), abs=0.3)


@pytest.mark.parametrize(
    ("transition", "is_whole"),
    [
        ("I > R: I / 7", True),
        ("I >: 0.1 * I + 0.2 * I", True),
        ("S >: 0.1 * S / 1000", False),
        ("S I > R: 0.05 * I / N_dog", False),
        ("I > R: 3 * I / (I + 9) / I", False),
    ],
)
def test_a_whole_term_is_told_from_crowding(transition, is_whole):
    model = zoo.model({"dog": "S I R"}, "I", [transition], {}, {"S": 9, "I": 1})
    assert bool(run_warnings([model], stochastic=False)) == is_whole


@pytest.mark.parametrize(("infected", "said"), [(10, "already holds at time 0"), (30, "turns off")])
def test_a_rule_that_is_meant_to_repeat_is_told_that_it_fires_once(cli, infected, said):
    err = cli(f"run trigger-once.toml --engine ode --set I={infected} --json").err
    assert said in err
    assert "fires only once" in err


def test_rules_that_repeat_hold_the_outbreak_down():
    model = scenario(text("trigger-once").replace("set=", "repeat=true\nset="))
    runs = ls.simulate(model, engine="ode")
    assert (runs.mean["S"].iloc[-1], runs.warnings) == (pytest.approx(335.0, abs=0.05), ())


@pytest.mark.parametrize("name", ["named-force-of-infection", "cosine"])
def test_a_named_force_of_infection_and_a_cosine_are_accepted(name):
    assert ls.analyze(load(name)).r0 == pytest.approx(3)


def test_equations_for_the_infected_alone_have_an_r0_and_are_told_the_rule():
    analysis = ls.analyze(load("ross-two-equations"))
    assert analysis.r0_cycle == pytest.approx(45)
    assert "a compartment for its susceptible members" in analysis.notes[0]


@pytest.mark.parametrize("name", ls.shipped_scenarios())
def test_the_shipped_scenarios_get_no_warning(name):
    assert (
        ls.analyze(ls.load(name)).warnings == run_warnings([ls.load(name)], stochastic=True) == ()
    )


# Several endemic states


def test_extinctions_from_the_endemic_state_are_not_early():
    model = load("backward-bifurcation").with_settings(scale=0.03, until=20_000)
    result = ls.fade_out(model, from_endemic=True, replicates=20, seed=1)
    assert "endemic" in result.phases.labels
    assert "early" not in result.phases.labels


def test_a_backward_bifurcation_is_not_headlined_as_dying_out():
    analysis = ls.analyze(zoo.backward().with_values(S=999, I=1))
    assert analysis.headline.startswith("Infection can grow or last")
    assert "backward bifurcation" in analysis.warnings[0]


@pytest.mark.parametrize("beta", [30.67, 31, 60])
def test_both_states_near_a_fold_are_found(beta):
    """The infected share i solves beta i (1 - i (1 + gamma / w)) = gamma."""
    expected = sorted(1000 * np.roots([-beta * (1 + 1 / 0.15), beta, -1]))
    found = endemic_states(load("missed-saddle").with_values(beta=beta))
    assert sorted(state[1] for state in found) == pytest.approx(expected)


def test_the_note_on_seasons_says_when_the_average_is_the_threshold():
    assert "the averaged parameters give the same" in ls.analyze(load("seasonal-note")).notes[1]


def test_a_large_model_is_told_the_limit_of_the_search():
    names = [f"R{age}" for age in range(299)]
    transitions = ["S > I: 0.3 * I / N_dog; by I", "I > S: 0.1"]
    model = zoo.model({"dog": " ".join(["S", "I", *names])}, "I", transitions, {}, {"S": 9, "I": 3})
    assert "search for equilibria was short" in ls.analyze(model).notes[0]
    assert endemic_states(model) == [pytest.approx([4, 8, *[0] * 299])]
