"""`[equations]`: the transitions that are inferred, the misprints and the questions."""

import math
import re
import tomllib

import numpy as np
import pytest

import leishsim as ls
from leishsim.model.diagnostics import model_warnings
from tests.model.printed import MODELS, PUBLISHED, loaded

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
    from leishsim.model.arithmetic import FLOATS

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
        assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-9)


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
