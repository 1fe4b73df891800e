"""The independent calculations in verification/ reproduce the values that the other tests pin."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests import pinned
from tests.laws import FALSE_ALARM
from verification import deterministic, equations, gillespie, small_models

pytestmark = pytest.mark.verify

SEIR = {
    "seir-low": equations.SEIR_LOW,
    "seir-high": equations.SEIR_HIGH,
    "village": equations.VILLAGE,
}


@pytest.fixture(scope="module")
def village_ode():
    return deterministic.path(equations.village_equations(), equations.VILLAGE_START, range(121))


def test_the_calculations_run_without_leishsim():
    root = Path(__file__).parents[1]
    modules = ", ".join(f"verification.{path.stem}" for path in root.glob("verification/[a-z]*.py"))
    code = f"import sys; sys.modules['leishsim'] = None; import {modules}"
    assert subprocess.run([sys.executable, "-c", code], cwd=root).returncode == 0


def test_r0_and_equilibria():
    for name, r0 in pinned.R0.items():
        assert deterministic.seir_r0(SEIR[name]) == pytest.approx(r0, rel=1e-7, abs=5e-7)
    for name, r0 in pinned.R0_BY_THE_PRINTED_FORMULA.items():
        assert deterministic.seir_r0_as_printed(SEIR[name]) == pytest.approx(r0, abs=5e-5)
    for name, state in pinned.ENDEMIC.items():
        assert deterministic.seir_endemic_state(SEIR[name]) == pytest.approx(state)


def test_the_theory_of_the_village(village_ode):
    assert village_ode[-1] == pytest.approx(pinned.VILLAGE_ODE, abs=1e-5)
    slowest = deterministic.seir_slowest_eigenvalue(equations.VILLAGE)
    assert slowest == pytest.approx(pinned.VILLAGE_SLOWEST_EIGENVALUE)
    extinction = deterministic.seir_extinction_probabilities(equations.VILLAGE)
    assert extinction == pytest.approx(pinned.VILLAGE_EXTINCTION, abs=5e-7)


@pytest.mark.parametrize(("rho", "alpha_c", "r0", "dogs", "humans"), pinned.CONTROL_STUDY)
def test_the_control_study(rho, alpha_c, r0, dogs, humans):
    assert deterministic.control_study(rho, alpha_c) == (
        pytest.approx(r0, abs=5e-5),
        pytest.approx(dogs, abs=0.0055),  # rounding, and half a step of the grid
        pytest.approx(humans, abs=0.0055),
    )


def test_the_simulated_events_add_up_to_the_equations(village_ode):
    state, drift = village_ode[60], np.zeros(12)
    for rate, source, target in gillespie.events.py_func(4 * state, 4):
        drift[[source, target]] += -rate, rate
    assert drift[:-1] / 4 == pytest.approx(equations.village_equations()(0, state))


def test_exact_runs_of_the_village(village_ode):
    """Each of the 23 tests allows for the error of the pinned value too."""
    last = gillespie.village_runs(20_000)[:, -1]
    limit = stats.norm.isf(FALSE_ALARM / 46) * np.sqrt(1 / 20_000 + 1 / 200_000)

    def have_the_mean(sample, mean):
        return abs(sample.mean(axis=0) - mean) < limit * sample.std(axis=0)

    assert have_the_mean(last, pinned.VILLAGE_MEAN).all()
    assert have_the_mean((last - last.mean(axis=0)) ** 2, np.square(pinned.VILLAGE_SD)).all()
    faded_out = ~last[:, gillespie.INFECTED].any(axis=1)
    assert have_the_mean(faded_out, pinned.VILLAGE_FADE_OUT)
    assert not have_the_mean(last, village_ode[-1]).any()


def test_the_village_approaches_its_ode(village_ode):
    """The bound is 4 standard errors, a false alarm in 4,000 for all four, plus the rounding."""
    ode = village_ode[:, gillespie.Im]
    for scale, bias, distance in zip(
        (1, 4), pinned.VILLAGE_BIAS, pinned.VILLAGE_DISTANCE, strict=True
    ):
        runs = gillespie.village_runs(2000, scale)[:, :, gillespie.Im]
        gaps = 100 * (runs / scale - ode) / ode.max()
        largest = gaps[:, abs(gaps.mean(axis=0)).argmax()]
        assert abs(largest.mean()) == pytest.approx(bias, abs=4 * stats.sem(largest) + 0.5)
        squares = (gaps**2).mean(axis=1)
        assert squares.mean() == pytest.approx(distance**2, abs=4 * stats.sem(squares) + distance)


def test_araguaina():
    counts = equations.ARAGUAINA_COUNTS
    for year, r0 in pinned.ARAGUAINA_R0.items():
        values = equations.araguaina_values(**counts[year])
        assert deterministic.sirs_r0_cycle(values) == pytest.approx(r0, abs=5e-7)
    by_tables = equations.ARAGUAINA_2015 | {"mu_2": 1 / 2.3, "mu_2d": 1 / 0.437}
    assert deterministic.sirs_r0_cycle(by_tables) == pytest.approx(
        pinned.ARAGUAINA_R0_BY_ITS_TABLES, abs=5e-6
    )

    share = deterministic.araguaina_infected_dogs_in_2019()
    humans = counts[2019]["human_cases"] / counts[2019]["humans"]
    from_none = deterministic.infected_dogs(
        equations.ARAGUAINA_NO_DOGS, humans, 0, np.linspace(0, 1, 501)
    )
    shares = np.array([share * counts[2015]["dogs"] / counts[2019]["dogs"], share, from_none.max()])
    assert 100 * shares == pytest.approx(pinned.ARAGUAINA_DOGS, rel=0.01)


@pytest.mark.parametrize(
    ("place", "switch_time", "r0_cycle"), [("andradina", 2.004, 2.02), ("pichanal", 0.393, 5.63)]
)
def test_the_reconstruction_from_the_printed_results(place, switch_time, r0_cycle):
    rates = deterministic.reconstruct(switch_time, r0_cycle)
    assert rates == pytest.approx(pinned.RECONSTRUCTED[place], rel=2e-5)


def test_the_small_models():
    radius, extinction = small_models.spectral_radius, small_models.extinction_probabilities
    children, migration = small_models.children_grow_up, small_models.migration_right()
    children_r0 = [radius(*children(*counts)) for counts in ((0, 1000), (300, 700), (295, 700))]
    for found, expected, rounding in [
        (small_models.born_resistant(), pinned.BORN_RESISTANT_ENDEMIC, 5e-4),
        (small_models.vaccinated_at_birth(), pinned.VACCINATED_AT_BIRTH_ENDEMIC, 5e-4),
        (small_models.pkdl_not_listed(), pinned.PKDL_R0, 5e-4),
        (children_r0, pinned.CHILDREN_R0, 5e-3),
        (extinction(*children(300, 700))[0], pinned.CHILDREN_EXTINCTION, 5e-5),
        (radius(*migration), pinned.MIGRATION_R0, 5e-4),
        (extinction(*migration)[0], pinned.MIGRATION_EXTINCTION, 5e-4),
        (small_models.two_sexes(), pinned.TWO_SEXES_CASES, 0.5),
    ]:
        assert found == pytest.approx(expected, abs=rounding)
    assert small_models.robertson() == pytest.approx(pinned.ROBERTSON, rel=1e-6, abs=0)
