import re
from xml.etree import ElementTree

import libsbml
import numpy as np
import pytest
import roadrunner
from scipy import stats

import leishsim as ls
from leishsim.files.sbml import caveats
from tests.laws import FALSE_ALARM
from tests.models import SIR, STILL, scenario

SHIPPED = [name for name in ls.shipped_scenarios() if name != "tocantins"]  # which is too large

CAMPAIGNS = """
time_unit = "day"
until = 20
every = 1
populations = { dog = ["S", "I", "V"] }
parameters = { r = 3, gamma = 0.2, beta = "r * gamma", K = 300 }
initial = { S = 180.5, I = 20 }
transitions = [
  { from = "S", to = "I", rate = "beta * I / N_dog" },
  { from = "I", to = "S", rate = "gamma" },
  { to = "S", rate = "4 * max(0, 1 - N_dog / K) + exp(-I / 50)" },
  { from = "V", rate = "0.001 * (sqrt(1 + I) + log(1 + S) + min(S, 90)^0.7)" },
]
[[campaigns]]
at = [0, 2.5, 7]
move = [{ from = "S", to = "V", fraction = 0.3 }, { from = "V", to = "I", count = 12 }]
[[campaigns]]
at = 2.5
every = 1.5
until = 15
move = [{ to = "S", count = 40 }, { from = "I", fraction = 0.25 }]
[[campaigns]]
at = 7
move = [{ from = "I", to = "V", count = 5000 }, { from = "S", to = "I", count = 9 }]
set = { gamma = "gamma / 2" }
[[campaigns]]
at = 7
move = { from = "S", to = "S", replaced = true, fraction = 0.5 }
set = { gamma = 0.4, K = 500 }
"""

ODD_NAMES = """
name = "cães <b> & &amp; &#0; \\u0007"
about = "a < b && </p> ]]> &#0; &lt;"
time_unit = "week"
until = 5
populations = { "cães" = ["São", "Sao", "E"] }
parameters = { "β" = 0.5, beta = 1, lambda = 2, time = 2, pi = 3, ratio = 1, place = 20, "犬" = 1 }
initial = { "São" = 90, Sao = 10 }
transitions = [
  { name = "E", from = "São", to = "Sao", rate = "β * Sao / N_cães * time * ratio" },
  { name = "1 < 2", from = "Sao", to = "E", rate = "(beta + lambda) * pi / place * 犬" },
]
"""

EMPTY_AT_FIRST = """
time_unit = "day"
until = 4
every = 1
populations = { human = ["S", "I"], fly = ["U", "W"] }
parameters = { none = 0, nothing = 0, share = "none / nothing" }
initial = { S = 50 }
transitions = [
  { from = "S", to = "I", rate = "0.5 / N_fly * W + share" },
  { from = "W", to = "U", rate = "0.1 * log(W)^2" },
]
campaigns = [{ at = 1.5, move = { to = "W", count = 20 } }]
"""

IN_TIME = """
time_unit = "day"
until = 40
every = 1
infected = ["I"]
populations = { dog = ["S", "I", "R"], fly = ["W"] }
parameters = { beta = 0.6, gamma = 0.2, cover = 0 }
inputs = { gamma = { time = [0, 3.5, 20, 90], value = [0.2, 0.1, 0.3, 0.5] } }
initial = { S = 190, I = 10 }
transitions = [
  { from = "S", to = "I", rate = "force * (1 - cover)", by = "I" },
  { from = "S", to = "I", rate = "per_fly * W", by = "I" },
  { from = "I", to = "R", rate = "gamma" },
  { from = "R", to = "S", rate = "0.1 + 0.05 * sin(t)" },
]
[terms]
wave = "1 + 0.5 * cos(2 * pi * time / 12)"
force = "beta * wave * I / N_dog"
per_fly = "0.001 * I / N_fly"
[[campaigns]]
when = "I >= 50"
repeat = true
set = { cover = 0.9 }
move = [{ from = "I", to = "R", fraction = 0.2 }, { from = "R", fraction = 0.1 }]
[[campaigns]]
when = "I / N_dog < 0.15 and R > 20 or S < 1"
repeat = true
set = { cover = 0 }
[[campaigns]]
when = "I > 35"
move = { from = "S", to = "R", count = 15 }
"""


def simulator(case):
    runner = roadrunner.RoadRunner(ls.to_sbml(case))
    runner.timeCourseSelections = runner.model.getFloatingSpeciesIds()
    return runner


def assert_gives_our_ode(case):
    runner = simulator(case)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    # Just after each output time, since SBML does not say which side of an event is recorded.
    theirs = runner.simulate(times=[0, *(np.array(case.times) + 1e-10)])[1:]
    ours = ls.simulate(case, engine="ode").mean.to_numpy()
    np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-6 * case.scale)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_scenario_gives_our_ode_path(name):
    assert_gives_our_ode(ls.load(name))


@pytest.mark.parametrize(("name", "scale"), [("village", 100), ("araguaina-2015", 0.013)])
def test_a_scaled_scenario_gives_our_ode_path(name, scale):
    assert_gives_our_ode(ls.load(name).with_settings(scale=scale))


@pytest.mark.parametrize("scale", [1, 7.5])
def test_campaigns_fire_in_file_order_and_derived_parameters_follow(scale):
    assert_gives_our_ode(scenario(CAMPAIGNS).with_settings(scale=scale))


@pytest.mark.parametrize("scale", [1, 7.5])
def test_terms_time_inputs_and_conditions_give_our_ode_path(scale):
    assert_gives_our_ode(scenario(IN_TIME).with_settings(scale=scale))


@pytest.mark.parametrize("scale", [1, 7.5])
@pytest.mark.parametrize(
    "text",
    [
        *(pytest.param(name, marks=pytest.mark.verify) for name in SHIPPED),
        CAMPAIGNS,
        ODD_NAMES,
        EMPTY_AT_FIRST,
        IN_TIME,
    ],
    ids=lambda x: x[:30],
)
@pytest.mark.filterwarnings("ignore::leishsim.InputWarning")
def test_an_export_is_imported_with_the_same_events_and_path(text, scale, tmp_path):
    case = (scenario(text) if "=" in text else ls.load(text)).with_settings(scale=scale)
    (tmp_path / "model.xml").write_text(ls.to_sbml(case), encoding="utf-8")
    back = ls.from_sbml(tmp_path / "model.xml")

    def structure(model):
        events = [(t.signature, t.target, t.by, t.replaced) for t in model.transitions]
        return model.time_unit, model.populations, model.infected, model.vectors, events

    assert structure(back.model) == structure(case.model)
    assert (back.input_tables, back.times) == (case.input_tables, case.times)
    ours, theirs = (ls.simulate(x, engine="ode").mean.to_numpy() for x in (case, back))
    np.testing.assert_allclose(theirs, ours, rtol=1e-6, atol=1e-6 * scale)


def test_an_empty_population_infects_nobody():
    assert_gives_our_ode(scenario(EMPTY_AT_FIRST))


def test_names_that_are_no_ids_keep_their_meanings():
    assert_gives_our_ode(scenario(ODD_NAMES))


def test_names_and_text_survive_as_written():
    case = scenario(ODD_NAMES)
    root = ElementTree.fromstring(ls.to_sbml(case))
    ids = {element.get("name"): element.get("id") for element in root.findall(".//{*}parameter")}
    assert list(ids) == list(case.parameters)
    assert [ids[name] for name in ("beta", "β", "time")] == ["beta", "beta_2", "time_"]
    assert root[0].get("name") == "cães <b> & &amp; &#0; \ufffd"
    assert root.find(".//{*}p").text == case.about


@pytest.mark.parametrize("text", [CAMPAIGNS, ODD_NAMES, EMPTY_AT_FIRST, IN_TIME])
def test_libsbml_objects_to_nothing_but_undeclared_units(text):
    document = libsbml.readSBMLFromString(ls.to_sbml(scenario(text)))
    document.checkConsistency()
    problems = map(document.getError, range(document.getNumErrors()))
    assert document.getLevel() == 3
    assert not [
        problem.getMessage()
        for problem in problems
        if not (problem.isWarning() and re.search("[Uu]nit|dimensionless", problem.getMessage()))
    ]


def means_p_value(exported, ours):
    runner = simulator(exported)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    theirs = []
    for _ in range(1000):
        runner.reset()
        theirs.append(np.array(runner.simulate(0, ours.until, len(ours.times))))
    runs = ls.simulate(ours, engine="ssa", replicates=4000, seed=1, workers=1, progress=False)
    tests = stats.ttest_ind(np.array(theirs)[:, 1:], runs.trajectories[:, 1:], equal_var=False)
    return tests.pvalue.min() * tests.pvalue.size


def test_gillespie_gives_our_means_and_a_rate_left_unscaled_does_not():
    village = ls.load("village").with_settings(scale=2, until=12, every=6)
    assert means_p_value(village, village) > FALSE_ALARM
    unscaled_rate = village.with_values(beta_mc=village.scale * village.parameters["beta_mc"])
    assert means_p_value(unscaled_rate, village) < FALSE_ALARM


def test_the_notes_say_that_a_fraction_is_not_binomial():
    move = 'campaigns = [{{ name = "day", at = 1, move = {{ from = "A", to = "B", {} }} }}]'
    assert "campaign 'day' moves exactly" in "".join(
        ElementTree.fromstring(
            ls.to_sbml(scenario(STILL, move.format("fraction = 0.5")))
        ).itertext()
    )
    assert "binomial" not in ls.to_sbml(scenario(STILL, move.format("count = 5")))
    assert "not whole" in ls.to_sbml(scenario(STILL, move.format("count = 5.5")))


def test_the_notes_give_the_whole_counts_where_amounts_are_not():
    assert caveats(scenario(SIR).with_values(S="0.07 * 100")) == []
    assert "S = 29, I = 1." in caveats(scenario(SIR).with_settings(scale=0.3))[0]


def test_too_many_events_are_refused():
    campaign = "campaigns = [{ at = 0, every = 0.01, set = { beta = 0.1 } }]"
    with pytest.raises(ls.InputError, match="5,000 events"):
        ls.to_sbml(scenario(SIR, campaign))
