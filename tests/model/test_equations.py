"""`[equations]`: the transitions that are inferred, the misprints and the questions."""

import json
import math
import re
import tomllib

import numpy as np
import pytest

import leishsim as ls
from leishsim.model.arithmetic import FLOATS
from leishsim.model.diagnostics import model_warnings
from tests.model.printed import COUNTS, MODELS, PUBLISHED, RATES, loaded, typed

FILES = {name: text for name, (text, _r0) in MODELS.items()} | PUBLISHED


def by_python(text, counts, time):
    """The file's own equations, evaluated by Python itself. They are in shares if it has sizes."""
    file = tomllib.loads(text)
    values = {"cos": math.cos, "pi": math.pi, "t": time}
    for name, formula in file["parameters"].items():
        values[name] = eval(str(formula), values)
    sizes = dict.fromkeys(counts, 1)
    for population, members in file.get("populations", {}).items():
        size = eval(str(file.get("sizes", {}).get(population, 1)), values)
        sizes |= dict.fromkeys(members, size)
        values[f"N_{population}"] = sum(counts[name] for name in members) / size
    values |= {name: count / sizes[name] for name, count in counts.items()}
    for name, formula in file.get("terms", {}).items():
        values[name] = eval(formula, values)
    return {name: sizes[name] * eval(slope, values) for name, slope in file["equations"].items()}


def by_transitions(scenario, counts, time):
    values = {**scenario.inputs, **counts, "time": time}
    rates = [FLOATS.evaluate(rate, values) for rate in scenario.rates]
    return dict(zip(scenario.compartments, scenario.model.stoichiometry @ rates, strict=True))


def assert_same_ode(scenario, text):
    rng = np.random.default_rng(1)
    for time in (0.0, 100.0, 250.0):
        counts = {}
        for members in scenario.model.populations.values():
            total = sum(scenario.initial[name] for name in members) or 0.5
            total *= (
                rng.uniform(0.5, 2) if not scenario.reading.totals and "sizes" not in text else 1
            )
            counts |= zip(members, total * rng.dirichlet(np.ones(len(members))), strict=True)
        expected, found = by_python(text, counts, time), by_transitions(scenario, counts, time)
        assert {name: found[name] for name in expected} == pytest.approx(expected, 1e-12, 1e-9)


def events(scenario):
    return {(t.source, t.target, t.rate.text) for t in scenario.model.transitions}


def advice(message):
    """The lines that a message says to write."""
    return re.findall(r"`(\w+ = [^`]+)`", str(message))


@pytest.mark.parametrize("name", FILES)
def test_the_transitions_give_the_printed_ode_and_can_be_written_out(tmp_path, name):
    scenario = loaded(tmp_path, FILES[name])
    assert_same_ode(scenario, FILES[name])
    assert not model_warnings(scenario)
    written = loaded(tmp_path, ls.to_toml(scenario), "written")
    assert written == scenario
    assert not model_warnings(written)


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_that_of_the_textbook(tmp_path, name):
    text, r0 = MODELS[name]
    assert ls.analyze(loaded(tmp_path, text)).r0 == pytest.approx(r0, rel=1e-4)


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_system_has_the_theory_of_the_shipped_scenario(tmp_path, name):
    own, shipped = ls.analyze(loaded(tmp_path, PUBLISHED[name])), ls.analyze(ls.load(name))
    assert (own.r0, own.r0_cycle) == pytest.approx((shipped.r0, shipped.r0_cycle), rel=1e-9)
    assert own.extinction_probability == pytest.approx(shipped.extinction_probability, rel=1e-9)
    assert len(own.equilibria) == len(shipped.equilibria)
    for mine, theirs in zip(own.equilibria, shipped.equilibria, strict=True):
        assert (mine.kind, mine.stable) == (theirs.kind, theirs.stable)
        assert dict(mine.state) == pytest.approx(dict(theirs.state), rel=1e-7, abs=1e-7)


def seir(top='infected = ["E", "I"]\npopulations = { host = ["S", "E", "I", "R"] }', **changed):
    slopes = {
        "S": "mu*N - beta*S*I/N - mu*S",
        "E": "beta*S*I/N - (sigma + mu)*E",
        "I": "sigma*E - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    }
    equations = "\n".join(f"{name}' = {slope}" for name, slope in (slopes | changed).items())
    return typed(equations, RATES + ", sigma = 0.2, N = 1000, eps = 0.25", COUNTS, top)


def test_a_wrong_transition_would_be_noticed(tmp_path):
    with pytest.raises(AssertionError):
        assert_same_ode(loaded(tmp_path, seir()), seir(R="1.001*gamma*I - mu*R"))


@pytest.mark.parametrize("seed", range(20))
def test_a_random_network_is_recovered_from_its_shuffled_and_factored_equations(tmp_path, seed):
    rng, names = np.random.default_rng(seed), list("ABCDE")
    slopes, hazards, meant = dict.fromkeys(names, "0"), {name: [] for name in names}, set()
    for number in range(10):
        source, target, cause = map(str, rng.permutation([*names, ""])[:3])
        hazard = [f"k{number}", *[cause] * bool(source and cause and rng.random() < 0.4)]
        meant.add((source or None, target or None, frozenset(hazard)))
        if source:
            hazards[source].append("*".join(rng.permutation(hazard)))
        if target:
            slopes[target] += " + " + "*".join(filter(None, rng.permutation([*hazard, source])))
    equations = "\n".join(
        f"{name}' = {slopes[name]} - {name}*({' + '.join(hazards[name]) or 0})" for name in names
    )
    values = ", ".join(f"k{number} = {rng.random()}" for number in range(10))
    text = typed(equations, values, "A = 9", f"infected = []\npopulations = {{ all = {names} }}")
    scenario = loaded(tmp_path, text)
    found = {(t.source, t.target, frozenset(t.rate.names)) for t in scenario.model.transitions}
    assert found == meant
    assert not scenario.reading.warnings


def test_each_infection_names_its_own_cause(tmp_path):
    own, shipped = (
        {(t.source, t.target, t.by) for t in scenario.model.transitions if t.by}
        for scenario in (loaded(tmp_path, PUBLISHED["village"]), ls.load("village"))
    )
    assert own == shipped


@pytest.mark.parametrize(
    ("name", "top"),
    [
        ("village", 'crowding = "births"\ndeaths = ["mu_hd", "mu_cd", "rho"]'),
        ("araguaina-2015", 'births = "replaced"\ndeaths = ["mu_1d", "mu_2d", "mu_3d"]'),
        ("dye", ""),
    ],
)
def test_the_advice_of_the_notes_leads_to_the_very_events_of_the_shipped_scenario(
    tmp_path, name, top
):
    own, shipped = loaded(tmp_path, f"{top}\n{PUBLISHED[name]}"), ls.load(name)
    rng, counts = np.random.default_rng(1), {}
    for members in shipped.model.populations.values():
        total = sum(shipped.initial[member] for member in members)
        counts |= zip(members, total * rng.dirichlet(np.ones(len(members))), strict=True)

    def with_rates(scenario):
        rates = (FLOATS.evaluate(rate, {**scenario.inputs, **counts}) for rate in scenario.rates)
        return {
            (t.source, t.target, t.replaced, t.by, f"{rate:.9g}")
            for t, rate in zip(scenario.model.transitions, rates, strict=True)
        }

    assert with_rates(own) == with_rates(shipped)


def test_ross_macdonald_in_two_equations_has_an_r0_cycle_of_45(tmp_path):
    top = 'populations = { human = ["x"], mosquito = ["y"] }\n'
    for text in (top + FILES["Ross-Macdonald, as printed"], FILES["Ross-Macdonald, with sizes"]):
        # m a^2 b c / (r g)
        assert ls.analyze(loaded(tmp_path, text)).r0_cycle == pytest.approx(45)


@pytest.mark.parametrize(
    ("changed", "code", "quoted"),
    [
        ({"I": "eps*E - (gamma + mu)*I"}, "different", ["sigma * E", "eps * E"]),
        ({"E": "beta*S*I - (sigma + mu)*E"}, "different", ["beta * S * I / N"]),
        ({"E": "2*beta*S*I/N - (sigma + mu)*E"}, "different", ["2 * beta"]),
        ({"R": "gamma*E - mu*R"}, "different", ["gamma * I", "gamma * E"]),
        ({"I": "eps*sigma*E - (gamma + mu)*I"}, "smaller", ["eps * sigma * E"]),
        ({"I": "sigma*E - mu*I"}, "no_loss", ["gamma * I"]),
        ({"I": "sigma*E - (gamma - mu)*I"}, "growth", ["mu"]),
        ({"I": "sigma*E + gamma*I - mu*I"}, "growth", ["gamma * I"]),
        ({"R": "gamma*R - mu*R"}, "different", ["gamma * I", "gamma * R"]),
        ({"R": "gamma - mu*R"}, "different", ["gamma * I"]),
        (
            {"I": "sigma*E - (gamma + mu + eps*S)*I", "S": "mu*N - (beta/N + eps)*S*I - mu*S"},
            "sign",
            ["S and I both lose"],
        ),
        ({"I": "-(gamma + mu)*I"}, "no_gain", ["I is infected"]),
    ],
)
def test_a_misprint_is_pointed_out_and_still_solved_as_printed(tmp_path, changed, code, quoted):
    scenario = loaded(tmp_path, seir(**changed))
    [warning] = model_warnings(scenario)
    assert warning.code == f"Misprint.{code}"
    assert all(text in warning for text in quoted)
    assert_same_ode(scenario, seir(**changed))
    for line in advice(warning):
        assert not model_warnings(loaded(tmp_path, f"{line}\n{seir(**changed)}"))


def test_logistic_growth_is_as_printed_above_k_unless_crowding_only_stops_births(tmp_path):
    text = FILES["logistic host"].replace("K = 1250", "K = 200")
    assert_same_ode(loaded(tmp_path, text), text)
    assert_same_ode(loaded(tmp_path, f'crowding = "deaths"\n{text}'), text)
    floored = loaded(tmp_path, f'crowding = "births"\n{text}')
    assert_same_ode(floored, text.replace("(1 - N/K)", "max(0, 1 - N/K)"))
    assert "Inferred.floored" in [note.code for note in floored.reading.notes]


def test_a_share_that_is_written_in_parts_is_no_misprint(tmp_path):
    loss = "beta*S*I/N - eps*sigma*E - (1 - eps)*sigma*E - mu*E"
    scenario = loaded(tmp_path, seir(E=loss, I="eps*sigma*E - (gamma + mu)*I"))
    assert not model_warnings(scenario)
    assert {("E", "I", "eps * sigma"), ("E", None, "(1 - eps) * sigma")} <= events(scenario)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        (
            typed(
                "A' = -k*A*B\nB' = -k*A*B\nC' = k*A*B - C\nD' = k*A*B - D",
                "k = 0.001",
                "A = 100, B = 100",
                "infected = []",
            ),
            2,
        ),
        (typed("S' = r*S*(1 - S/K)", "r = 0.1, K = 100", "S = 10", "infected = []"), 2),
        (typed("I' = beta*I*(1 - I) - gamma*I", RATES, "I = 0.01"), 2),
    ],
)
def test_each_answer_to_a_question_keeps_the_ode_and_changes_the_events(tmp_path, text, readings):
    with pytest.raises(ls.InputError) as asked:
        loaded(tmp_path, text)
    found = set()
    for line in advice(asked.value):
        scenario = loaded(tmp_path, f"{line}\n{text}")
        assert_same_ode(scenario, text)
        found.add(scenario.model.transitions)
    assert len(found) == readings


@pytest.mark.parametrize("name", ["SIR with births", "SIR in shares", "village"])
def test_the_advice_in_a_note_keeps_the_ode_and_settles_the_note(tmp_path, name):
    notes = [note for note in loaded(tmp_path, FILES[name]).reading.notes if advice(note)]
    assert notes
    for note in notes:
        for line in advice(note):
            scenario = loaded(tmp_path, f"{line}\n{FILES[name]}")
            assert_same_ode(scenario, FILES[name])
            assert note not in scenario.reading.notes


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (seir(S="mu N - beta*S*I/N"), "a sign is missing between 'mu' and 'N'"),
        (seir(S="mu*N - betaSI/N"), "write beta * S * I"),
        (seir(S="mu*N - beta*S*I(t - 1)/N"), "A delay"),
        (seir(R="-gamma*I - mu*R"), "The sign in that of R may be a misprint"),
        (seir("", I="eps*E - (gamma + mu)*I"), "loses sigma * E, but that of I gains eps * E"),
        (seir("", Nh="-mu*I"), "Nh looks like a total"),
        (seir().replace("N = 1000, ", ""), 'N = "S + E + I + R"'),
        (seir() + '[[transitions]]\nfrom = "I"\nrate = 1', "and not both"),
        (seir('births = "replace"'), "replaced"),
        # With deaths from the disease, mu * N is not the sum of the deaths.
        (seir('births = "replaced"', I="sigma*E - (gamma + mu + eps)*I"), "in no population"),
        (FILES["Ross-Macdonald, with sizes"].replace("u = 990", "u = 99"), "must then be 990."),
        (FILES["SIR in shares, with a size"].replace(COUNTS, "S = 0.9, I = 0.1"), "by 1000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(tmp_path, text, said):
    with pytest.raises(ls.InputError, match=re.escape(said)):
        loaded(tmp_path, text)


def test_the_typography_of_a_page_is_accepted(tmp_path):
    pasted = seir(S="mu\u00b7N \u2212 [beta\u00d7S(t)*I(t)/N + mu*S]").replace('"S" =', '"dS/dt" =')
    assert loaded(tmp_path, pasted).model == loaded(tmp_path, seir()).model


def test_no_value_can_silently_part_the_transitions_from_the_equations(tmp_path):
    with pytest.raises(ls.InputError, match="gamma \\+ mu"):
        loaded(tmp_path, FILES["SIRS with a derived rate"]).with_values(k=1)
    text = FILES["Ross-Macdonald, with sizes"]
    ross = loaded(tmp_path, text)
    assert [w.code for w in model_warnings(ross.with_values(m=3))] == ["Misprint.total"]
    assert not model_warnings(ross.with_values(m=3, v=3000))
    assert_same_ode(ross.with_values(m=3, v=3000), text.replace("m = 2", "m = 3"))
    sprayed = loaded(tmp_path, text + "[[campaigns]]\nat = 5\nset = { m = 1 }")
    assert [w.code for w in model_warnings(sprayed)] == ["Misprint.changing_size"]


@pytest.mark.parametrize(
    ("change", "r0"),
    [
        # C alpha sigma / ((sigma + delta) delta), where the last delta doubles
        ('[equations]\nI = "sigma*L - (delta + k)*I"\n[parameters]\nk = 0.038', 5.9 / 2),
        ('[[transitions]]\nfrom = "I"\nrate = "delta"', 5.9 / 2),
        ("[parameters]\nalpha = 0.9", 5.9 * 2),
        ('[populations]\ndog = ["S", "L", "I", "R"]', 5.9),
    ],
)
def test_a_file_of_equations_can_be_extended(tmp_path, change, r0):
    loaded(tmp_path, PUBLISHED["dye"], "base")
    loaded(tmp_path, f'extends = "base.toml"\n{change}', "child")
    assert ls.analyze(loaded(tmp_path, 'extends = "child.toml"')).r0 == pytest.approx(r0)


@pytest.mark.parametrize(
    "control",
    [
        'kind = "vaccination"\nefficacy = 0.7\nlasts = 12',
        'kind = "culling"\nsensitivity = 0.9\nspecificity = 0.9',
    ],
)
def test_a_control_acts_as_on_the_shipped_scenario(tmp_path, control):
    loaded(tmp_path, PUBLISHED["dye"], "base")
    own, shipped = (
        ls.analyze(loaded(tmp_path, f'extends = "{base}"\n[[controls]]\nrate = 0.1\n{control}')).r0
        for base in ("base.toml", "dye")
    )
    assert own == pytest.approx(shipped)
    assert own < 5


def test_what_was_inferred_is_in_the_terminal_the_json_and_the_folder(tmp_path, cli):
    scenario = loaded(
        tmp_path,
        seir(
            'infected = ["E", "I"]\npopulations = { host = ["S", "E", "I", "R"] }', R="eps*I - mu*R"
        ),
    )
    file, out = tmp_path / "model.toml", tmp_path / "out"
    shown = cli(f"show {file}").out
    assert re.search(r"S -> E +beta \* I / N +I\n", shown)
    assert "misprint" in shown
    assert "inferred from the equations" in cli(f"run {file} --engine ode --out {out}").out
    inferred = json.loads(cli(f"analyze {file} --json").out)["inferred"]
    assert {
        "name": "S to E",
        "from": "S",
        "to": "E",
        "rate": "beta * I / N",
        "by": "I",
    } in inferred["transitions"]
    assert "misprint" in inferred["warnings"][0]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "How the equations were read" in page
    assert "misprint" in page
    assert ls.open_result(out).scenario == scenario
