import warnings
from dataclasses import replace

import numpy as np
import pytest

import leishsim as ls
from leishsim.model.equations import read_equations
from leishsim.sbml_import.importer import Options, import_file
from tests.sbml_models import amounts_in_roadrunner, sbml

NUMBERS = """
S := 990
I := 10
R := 0
beta = 0.5
gamma = 0.2
"""
RECOVERY = NUMBERS + "I -> R: gamma * I\n"
SIR = RECOVERY + "S -> I: beta * S * I / (S + I + R)\n"
RULES = """
S := 990, boundary
I := 10, boundary
R := 0, boundary
mu = 0.02
rule N = S + I + R
rule force = 0.5 * I / N
rate S = mu * N - force * S - mu * S
rate I = force * S - (0.2 + mu) * I
rate R = 0.2 * I - mu * R
"""


def infection(factor):
    return f"{RECOVERY}S -> I: beta * ({factor}) * S * I / 1000\n"


MODELS = {
    "functions and local parameters": NUMBERS
    + """
    function share = lambda(I, S, I / (I + S))
    function incidence = lambda(k, a, b, k * a * share(b, a))
    S + I -> 2 I: incidence(beta, S, I); beta = 0.7
    I -> R: place * k * I; k = 0.1
    R -> S: k * R * beta; k = 0.3
    """,
    "sizes and concentrations": """
    size town = 2.5
    size farm = 0.4
    S := 100, town
    I := 7, town, amount
    F := 30, farm
    B := 3, farm, boundary
    C := 2, farm
    start F = 3 * S
    rate C = 0.1 * F - C
    S -> I: town * 0.01 * S * I
    I + B -> F: 0.1 * I * B
    F ->: farm * 0.2 * F
    at time >= 5: S = S + 10; B = 1
    """,
    "a size that grows": "size pond = 1\nA := 50\nB := 0\nrule pond = 2 + time\nA -> B: 0.3 * A",
    "initial assignments": SIR
    + """
    N = 5000
    start I = 0.01 * N
    start S = N - I
    start waning = gamma * I / N
    R -> S: 20 * waning * R
    at time > 3: gamma = 0.4
    """,
    "rate rules": RULES,
    "rate rules beside reactions": SIR + "m = 1\nrate m = 0.01 * I - 0.3 * m\nS -> R: 0.01 * m * S",
    "rate rules with no sure pairing": """
    A := 9\nB := 5\nC := 1\nD := 1
    rate A = -0.1 * A * B\nrate B = -0.1 * A * B\nrate C = 0.1 * A * B - C\nrate D = 0.1 * A * B - D
    """,
    "reversible": SIR + "S <-> R: 0.02 * S - 0.1 * R",
    "logistic": "X := 300\nY := 1\n-> X: 0.3 * X * (1 - X / 100)\n-> Y: 0.4 * Y * ln(50 / Y)",
    "a negative coefficient": "X := 300\nr = -0.1\n-> X: r * X",
    "stoichiometry": """
    A := 50\nB := 30\nC := 0\nD := 0
    2 A -> B: 0.002 * A^2
    A + B -> C: 0.004 * A * B
    C -> 3 A + 0.5 D: 0.1 * C
    """,
    "a tally": RECOVERY + "cases := 0\nS -> cases + I: beta * S * I / 1000",
    "the rate of a reaction": SIR + "cases = 0\nrate cases = r2",
    "functions": infection("abs(sin(pi * time / 7)) + tanh(R / 99) + log(2, 3 + I) / root(3, 99)"),
    "constants": infection("floor(beta * 5) * (-2)^2 / exponentiale + 1e-1 - -0.1"),
    "a branch by a constant": infection("piecewise(2, gamma > 1, 1.5, gamma == 0.2, 0)"),
    "a branch by time": infection("piecewise(1, time < 4.5, 0.1, 2 * time <= 19, 1 + time / 9)"),
    "a condition as a number": infection("1 + (time > 3.3 && time < 10 + gamma)"),
    "a branch by state": infection("piecewise(0.5, R > 50 && time > 9.5, 1)"),
    "a branch by a flag": "on = 0\n"
    + infection("piecewise(0.5, on == 1, 1)")
    + "at time > 6: on = 1",
    "guards against 0/0": infection(
        "piecewise(R / (R + I), R + I > 0, 0) + piecewise(1 / time, time > 4, 0)"
    ),
    "a constant loss that never empties": SIR + "R ->: 0.5",
    "a cap": infection("piecewise(I / 20, I / 20 < 2, 2)"),
    "reserved names": """
    events := 5\nt = 2\nscale = 1\npi_ = 3\nN_host = 4
    events ->: 0.01 * t * events * time * pi_ / N_host
    """,
    "settings that compound": SIR
    + """
    rule half = beta / 2
    at time > 4: beta = half
    at time >= 8 || time > 2 && time < 3: beta = beta * 1.5; gamma = beta / time
    """,
    "the start": SIR + "at time >= 0: beta = 9\nat time >= 0 | start: gamma = 0.1",
    "a delay": SIR + "at time > 2 | delay 3.5: beta = 0.1",
    "moves": SIR
    + """
    p = 0.3
    at time > 2: S = (1 - p) * S - 0.1 * S; R = R + p * S + I / 2; I = I / 2
    at time > 6: S = S - 25; I = I + 25
    at time > 9: I = 40; R = 0
    """,
    "priorities": SIR
    + """
    at time > 5 | priority 1 | late: S = S / 2
    at time > 5 | priority 2 | late: S = S + 400
    """,
    "pulses": SIR + "next = 1.5\nat time >= next: next = next + 4; S = 0.9 * S; R = R + 0.1 * S",
    "a few pulses": SIR + "n = 1\nat time > 3 * n && n < 4: n = n + 1; I = I + 30",
    "thresholds": SIR + "at I > 40: beta = 0.05\nat !(I >= 20): beta = 0.5",
    "a threshold after a date": SIR + "at I > 15 && (time > 7 || R > 500): I = I / 10",
    "a record of the state": SIR + "peak = 0\nat I > 50: peak = time + I",
}


@pytest.fixture
def imported(tmp_path):
    def read(lines, level=(3, 2), *, infected=None, populations=None, size=None):
        path = tmp_path / "model.xml"
        path.write_text(lines if lines.startswith("<") else sbml(lines, level), encoding="utf-8")
        return import_file(path, Options(infected, populations or {}, size, "day", 30))

    return read


def path_of(scenario):
    with warnings.catch_warnings(action="ignore", category=ls.InputWarning):
        return ls.simulate(scenario, engine="ode").mean.to_numpy()


def departure(text, scenario):
    """The largest, as a share of each compartment's peak."""
    names = [name.rstrip("_") for name in scenario.compartments]
    theirs = amounts_in_roadrunner(text, names, scenario.times)
    return (abs(path_of(scenario) - theirs).max(axis=0) / theirs.max(axis=0)).max()


def codes(result):
    return {note.code.partition(".")[2] for note in result.notes}


def moves(result):
    return {(t.source, t.target, t.rate.text) for t in result.scenario.model.transitions}


@pytest.mark.parametrize("name", MODELS)
def test_the_file_that_is_written_gives_the_path_of_libroadrunner(name, imported, tmp_path):
    (tmp_path / "model.toml").write_text(imported(MODELS[name]).toml, encoding="utf-8")
    assert departure(sbml(MODELS[name]), ls.load(tmp_path / "model.toml")) < 1e-6


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1)])
def test_earlier_levels_give_that_path_too(level, imported):
    lines = MODELS["functions and local parameters"] + "at time > 4: S = S / 2"
    assert departure(sbml(lines, level), imported(lines, level).scenario) < 1e-6


def test_the_comparison_notices_a_rate_that_is_off_by_a_thousandth(imported):
    assert departure(sbml(SIR), imported(SIR).scenario.with_values(gamma=0.2002)) > 1e-4


def test_a_pairing_that_loses_a_flow_is_refused(imported, monkeypatch):
    def without_the_last(*arguments):
        reading = read_equations(*arguments)
        return replace(reading, transitions=reading.transitions[:-1])

    monkeypatch.setattr("leishsim.sbml_import.transitions.read_equations", without_the_last)
    with pytest.raises(ls.InputError, match="no transitions that give exactly"):
        imported(RULES)


def test_pulses_go_on_past_the_end_that_the_import_chose(imported):
    longer = imported(MODELS["pulses"]).scenario.with_settings(until=90)
    assert departure(sbml(MODELS["pulses"]), longer) < 1e-6


def test_a_mass_action_law_becomes_a_hazard_with_its_cause(imported):
    result = imported(RECOVERY + "S + I <-> 2 I: place * beta * S * I / 1000", infected=["I"])
    assert moves(result) == {("I", "R", "gamma"), ("S", "I", "beta * I / 1000")}
    assert [t.by for t in result.scenario.model.transitions] == [(), ("I",)]
    assert ls.analyze(result.scenario).r0 == pytest.approx(0.5 / 0.2, rel=0.011)  # 990 or 1000
    assert codes(result) == {"reversible", "infections"}


def test_rate_rules_are_paired_into_moves(imported):
    result = imported(RULES, infected=["I"])
    assert {(s, t) for s, t, _rate in moves(result) if s and t} == {("S", "I"), ("I", "R")}
    assert {("S", "I", "force"), (None, "S", "mu * N")} <= moves(result)
    assert ls.analyze(result.scenario).r0 == pytest.approx(0.5 / 0.22)


def test_a_reversible_reaction_is_two_events_and_not_their_net_rate(imported):
    assert moves(imported(MODELS["reversible"])) >= {("S", "R", "0.02"), ("R", "S", "0.1")}


def test_a_tally_does_not_take_the_individual_that_it_counts(imported):
    assert {m[:2] for m in moves(imported(MODELS["a tally"]))} >= {("S", "I"), (None, "cases")}


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("reversible", "signed"),
        ("stoichiometry", "several"),
        ("rate rules", "paired"),
        ("rate rules with no sure pairing", "unpaired"),
        ("rate rules beside reactions", "not_species"),
        ("sizes and concentrations", "amounts"),
        ("moves", "fraction"),
        ("moves", "count"),
        ("initial assignments", "computed"),
        ("a record of the state", "unused"),
    ],
)
def test_each_guess_is_told(name, code, imported):
    assert code in codes(imported(MODELS[name])) - codes(imported(SIR))


def test_a_parameter_that_chose_a_branch_cannot_be_set_in_vain(imported):
    scenario = imported(MODELS["a branch by a constant"]).scenario
    with pytest.raises(ls.InputError, match="gamma: it is the formula"):
        scenario.with_values(gamma=2)


def test_initial_counts_follow_their_parameters(imported):
    scenario = imported(MODELS["initial assignments"]).scenario.with_values(N=200)
    assert dict(scenario.initial) == {"S": 198, "I": 2, "R": 0}


def test_proportions_are_pointed_out_and_a_size_makes_them_individuals(imported):
    lines = SIR.replace("990", "0.99").replace("I := 10", "I := 0.01")
    shares, people = imported(lines), imported(lines, size=2000)
    assert "proportions" in codes(shares) - codes(people)
    assert dict(people.scenario.initial_counts) == {"S": 1980, "I": 20, "R": 0}
    np.testing.assert_allclose(path_of(people.scenario), 2000 * path_of(shares.scenario))


def test_species_that_no_population_names_are_grouped_by_their_moves(imported):
    lines = SIR + "U := 50\nW := 0\nU -> W: 0.001 * U * I"
    populations = imported(lines, populations={"fly": ["U", "W"]}).scenario.model.populations
    assert sorted(populations.values()) == [("S", "I", "R"), ("U", "W")]
    assert populations["fly"] == ("U", "W")


def test_a_trigger_that_holds_from_the_start_must_first_turn_false(imported):
    lines = "X := 100\nX ->: 0.3 * X\n-> X: time\nat X > 50: X = X + 1000"
    assert departure(sbml(lines), imported(lines).scenario) < 1e-6


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (SIR + "x = 1\n0 = x - S", "an algebraic rule"),
        (infection("delay(I, 2)"), "reaction 'r2'.*the function 'delay'"),
        (infection("1 + rateOf(R)"), "the function 'rateOf'"),
        (infection("floor(time)"), "the function 'floor'"),
        (infection("piecewise(1, sin(time) > 0, 0)"), "condition on the time"),
        (infection("piecewise(1, I > 5)"), "no value for some cases"),
        (infection("unknown"), "'unknown', which the file does not define"),
        ("function f = lambda(x, f(x))\n" + infection("f(1)"), "calls itself"),
        ("k = nan\n" + infection("k"), "'k' has no value"),
        ("rule a = b\nrule b = a\n" + infection("a"), "circle"),
        (SIR + "rate S = 1", "'S' is defined twice"),
        (SIR + "at I > 50 | delay 2: beta = 0", "event 'e1'.*a delay"),
        (SIR + "at I > 50: beta = beta / 2", "computes 'beta' from a value that changes"),
        (SIR + "at time > 5: beta = I / 1000", r"changes \(I\)"),
        (SIR + "at I == 50: beta = 0", "equals a value"),
        (SIR + "at time > 5: S = 2 * S", "this change to S"),
        (SIR + "at time > 5: S = R; R = S", "this change to S, R"),
        (SIR + "at time > 5: beta = 1\nat time >= 5: beta = 2", "same instant as 'e1'"),
        (SIR + "at I > 50: I = 0\nat I >= 50: beta = 0", "same instant.*both use 'I'"),
        (SIR + "at I > 5 | start: S = S / 2\nat time < 3 | start: S = S + 9", "same instant"),
        ("x = 0\nrate x = cos(time)", "x is empty at time 3.14"),
        (RULES.replace("S - mu * S", "S - 80"), "S is empty at time"),
        (SIR + "R ->: 5", "R is empty at time 0,"),
        (SIR + "n = 1\nat time > n^2: n = n + 1; I = I + 1", "condition on the time"),
        (SIR + "S -> R: 80", "S is empty at time .* 'r3' does not stop"),
        (sbml(SIR, (3, 1)).replace('fast="false"', 'fast="true"'), "fast reaction 'r1'"),
        (sbml(SIR).replace("<model ", '<model conversionFactor="beta" '), "conversion factor"),
        (sbml(SIR).replace("stoichiometry", "stoichiometri"), "not valid SBML"),
        (
            sbml(SIR).replace(
                "<sbml ", '<sbml xmlns:q="http://www.sbml.org/sbml/level3/version1/qual/version1" '
            ),
            "package 'qual'",
        ),
        ('<!DOCTYPE sbml [<!ENTITY a "b">]><sbml/>', "entities"),
        ("<html/>", "not SBML"),
        (sbml(SIR)[:900], "not an SBML file"),
    ],
    ids=lambda text: text if len(text) < 50 else "",
)
def test_what_cannot_be_imported_is_refused_by_name(lines, cause, imported):
    with pytest.raises(ls.InputError, match=cause):
        imported(lines)


def test_the_function_warns_of_guesses_and_reads_the_unit_of_time(tmp_path):
    unit = '<unit kind="second" multiplier="604800"/>'
    units = f'<unitDefinition id="time"><listOfUnits>{unit}</listOfUnits></unitDefinition>'
    text = sbml(SIR, (2, 4)).replace(
        "<listOfCompartments>",
        f"<listOfUnitDefinitions>{units}</listOfUnitDefinitions><listOfCompartments>",
    )
    (tmp_path / "sir.xml").write_text(text, encoding="utf-16")
    with pytest.warns(ls.InputWarning, match=r"new infections: r2 \(into I, by I\)"):
        scenario = ls.from_sbml(tmp_path / "sir.xml", infected=["I"], until="70 days")
    assert (scenario.model.time_unit, scenario.until) == ("week", 10)
