"""The shipped scenarios against their sources' equations and a separate implementation's values."""

import numpy as np
import pytest

import leishsim as ls
from leishsim.ode.flow import Flow
from leishsim.ode.trajectory import solve
from tests import published

SEIR_ORDER = ("Sh", "Eh", "Ih", "Rh", "Vc", "Sc", "Ec", "Ic", "Tc", "Sm", "Im")


def numbers(text):
    return [float(word) for word in text.split()]


@pytest.mark.parametrize(
    ("name", "equations", "order", "largest"),
    [
        ("seir-low", published.seir_equations(published.SEIR_LOW), SEIR_ORDER, 1e6),
        ("seir-high", published.seir_equations(published.SEIR_HIGH), SEIR_ORDER, 1e6),
        ("village", published.village_equations(), SEIR_ORDER, 5000),
        ("dye", published.dye_equations(), tuple("SLIR"), 500),
    ],
)
def test_scenario_has_the_published_equations(name, equations, order, largest):
    scenario = ls.load(name)
    assert scenario.compartments == order
    states = np.random.default_rng(1).uniform(0, 200, (30, len(order)))
    states[:, -2:] *= largest / 200  # sandflies on both sides of K
    for state in states:
        assert Flow(scenario).slope(state) == pytest.approx(equations(0, state), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("araguaina-2015", published.ARAGUAINA_2015),
        ("araguaina-2019", published.ARAGUAINA_2019),
        ("araguaina-no-dogs", published.ARAGUAINA_NO_DOGS),
    ],
)
def test_araguaina_in_counts_has_the_equations_published_in_fractions(name, values):
    flow, equations = Flow(ls.load(name)), published.sirs_equations(values)
    for state in np.random.default_rng(2).uniform(0, 1e4, (30, 8)):
        totals = np.repeat(np.add.reduceat(state, [0, 3, 6]), [3, 3, 2])
        assert flow.slope(state) / totals == pytest.approx(equations(0, state / totals), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "r0", "human", "dog"),
    [
        ("seir-low", 0.607254, 0.048707, 0.320050),
        ("seir-high", 30.059408, 547.95677, 355.61124),
        ("village", 2.125521, 2.739784, 1.778056),
    ],
)
def test_r0_and_each_hosts_part(name, r0, human, dog):
    analysis = ls.analyze(ls.load(name))
    assert analysis.r0 == pytest.approx(r0, abs=5e-7)
    assert analysis.r0_cycle == pytest.approx(analysis.r0**2, rel=1e-12)
    assert analysis.r0_by_host == pytest.approx({"human": human, "dog": dog}, rel=1e-8, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "endemic"),
    [
        (
            "seir-high",
            "0.2451284 18.75956 6.699844 194.2955 0.06022786 0.05601191 7.348397 2.721628 "
            "89.81374 288112.3 6887.657",
        ),
        (
            "village",
            "48.95618 14.60130 5.214751 151.2278 11.91430 11.08030 5.665247 2.098240 69.24191 "
            "1448.157 26.84273",
        ),
    ],
    ids=["seir-high", "village"],
)
def test_only_the_endemic_state_is_stable_at_high_transmission(name, endemic):
    points = ls.analyze(ls.load(name)).equilibria
    assert [(point.kind, point.stability) for point in points] == [
        ("disease-free", "unstable"),
        ("vector-free", "unstable"),
        ("endemic", "stable"),
    ]
    assert list(points[-1].state.values()) == pytest.approx(numbers(endemic), rel=5e-7)
    assert points[-1].eigenvalues[0] == pytest.approx(-0.0059)


def test_the_disease_free_state_is_stable_at_low_transmission():
    free, no_vectors = ls.analyze(ls.load("seir-low")).equilibria
    assert (free.kind, free.stability) == ("disease-free", "stable")
    assert (no_vectors.kind, no_vectors.stability) == ("vector-free", "unstable")
    assert [free.state[name] for name in ("Sh", "Vc", "Sm")] == pytest.approx(
        [220, 1e4 / 193, 295000]
    )


def test_village_at_month_120():
    row = "87.99064 16.45490 5.87152 109.68294 29.31947 24.07142 7.60435 2.79592 36.20885 "
    row += "1458.15318 16.84682"
    assert solve(ls.load("village")).states[120] == pytest.approx(numbers(row), abs=5e-6)


def test_village_extinction_probabilities():
    expected = {"Eh": 0.957382, "Ih": 0.953972, "Ec": 0.910095, "Ic": 0.905600, "Im": 0.236749}
    assert ls.analyze(ls.load("village")).extinction_probability == pytest.approx(
        expected, abs=5e-7
    )


@pytest.mark.parametrize(
    ("rho", "alpha_c", "r0", "dog_peak", "human_peak"),
    [
        (0.1, 0.1, 30.0594, (73.15, 4.14), (179.12, 4.19)),
        (0.5, 0.1, 27.4271, (72.72, 4.70), (176.24, 4.48)),
        (0.8, 0.1, 26.5107, (72.61, 5.15), (174.61, 4.67)),
        (0.1, 0.5, 25.7623, (43.16, 6.95), (176.37, 4.30)),
        (0.1, 0.8, 24.9963, (38.27, 11.05), (174.95, 4.37)),
    ],
)
def test_control_study(rho, alpha_c, r0, dog_peak, human_peak):
    scenario = ls.load("seir-high").with_values(rho=rho, alpha_c=alpha_c)
    assert ls.analyze(scenario).r0 == pytest.approx(r0, abs=5e-5)
    fine = scenario.with_settings(until=12, every=0.01)
    states = solve(fine).states
    for names, peak in ((("Ec", "Ic"), dog_peak), (("Eh", "Ih"), human_peak)):
        infected = states[:, scenario.model.positions(names)].sum(axis=1)
        assert (infected.max(), fine.times[infected.argmax()]) == pytest.approx(peak, abs=0.005)


@pytest.mark.parametrize(
    ("name", "r0_cycle"),
    [("araguaina-2015", 0.022080), ("araguaina-2019", 0.016799), ("araguaina-no-dogs", 0)],
)
def test_araguaina_r0(name, r0_cycle):
    assert ls.analyze(ls.load(name)).r0_cycle == pytest.approx(r0_cycle, abs=5e-7)


def test_araguaina_share_of_infected_dogs():
    from_2015, no_dogs = ls.load("araguaina-2015"), ls.load("araguaina-no-dogs")
    column = from_2015.model.index["C2"]
    dogs_in_2019 = 30563
    assert 100 * solve(from_2015).states[-1, column] / dogs_in_2019 == pytest.approx(
        0.45, abs=0.005
    )
    peak = solve(no_dogs.with_settings(until=1, every=0.002)).states[:, column].max()
    assert 100 * peak / dogs_in_2019 == pytest.approx(0.0038, abs=5e-5)


def test_dye_equilibria():
    analysis = ls.analyze(ls.load("dye"))
    free, endemic = analysis.equilibria
    assert (analysis.r0, analysis.r0_cycle) == pytest.approx((5.9, 5.9))
    assert (free.state["S"], endemic.state["S"]) == pytest.approx((450, 450 / 5.9))
    assert (free.stable, endemic.stable) == (False, True)
