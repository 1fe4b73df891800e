"""The experiments on the published studies, against the independently derived values."""

import numpy as np
import pytest

import leishsim as ls
from tests import pinned
from tests.experiments import run_quickly

SEIR_COMPARTMENTS = ["Sh", "Eh", "Ih", "Rh", "Vc", "Sc", "Ec", "Ic", "Tc", "Sm", "Im"]


def tables_of(script):
    @pytest.fixture(scope="module")
    def tables(tmp_path_factory):
        return run_quickly(script, tmp_path_factory.mktemp(script))

    return tables


vaccination = tables_of("vaccination_and_euthanasia")
errors = tables_of("vaccination_errors_in_print")
village = tables_of("vaccination_in_a_village")
andradina = tables_of("andradina_and_pichanal")
araguaina = tables_of("araguaina")
dye = tables_of("dye")


def test_vaccination_study_gives_r0_the_projections_and_the_controls(vaccination):
    r0 = vaccination["r0"]
    names = ["seir-low", "seir-high"]
    total, human, dog = np.transpose([pinned.R0[name] for name in names])
    assert list(r0["r0"]) == pytest.approx(total, abs=1e-6)
    assert list(r0["human"]) == pytest.approx(human, rel=1e-5)
    assert list(r0["dog"]) == pytest.approx(dog, rel=1e-5)
    by_formula = [pinned.R0_BY_THE_PRINTED_FORMULA[name] for name in names]
    assert list(r0["printed_formula"]) == pytest.approx(by_formula, abs=5e-5)

    parameters = vaccination["parameters"].set_index("parameter")
    assert list(parameters.loc["beta_cm", ["seir-low", "seir-high"]]) == [2e-4, 4e-3]
    projected = vaccination["projections"].query("quantity.str.endswith('h')")
    people = projected.groupby(["scenario", "month"])[["ode", "mean"]].sum()
    assert people.to_numpy() == pytest.approx(np.full((4, 2), 220))

    controls = vaccination["controls"].groupby("quantity")
    tolerances = {
        "r0": 5e-5,
        "dog peak": 0.006,
        "dog peak month": 0.011,
        "human peak": 0.006,
        "human peak month": 0.011,
    }
    columns = np.transpose([np.hstack(row[2:]) for row in pinned.CONTROL_STUDY])
    for (quantity, tolerance), expected in zip(tolerances.items(), columns, strict=True):
        assert list(controls.get_group(quantity)["ode"]) == pytest.approx(expected, abs=tolerance)
    as_printed = controls.get_group("R0 by the printed formula")
    assert list(np.floor(100 * as_printed["ode"]) / 100) == list(as_printed["printed"])

    # r0_cycle is proportional to the number of sandflies.
    needed = vaccination["control_needed"].set_index("parameter").loc["K"]
    assert needed["needed"] == pytest.approx(1e6 / total[1] ** 2)
    assert needed["sandflies_left"] == pytest.approx(295_000 / total[1] ** 2)


def test_equilibria_are_found_and_each_error_in_print_is_shown(errors):
    points = errors["equilibria"].set_index(["scenario", "kind"])
    assert list(points.query("stability == 'stable'").index) == [
        ("seir-low", "disease-free"),
        ("seir-high", "endemic"),
        ("village", "endemic"),
    ]
    for name, state in pinned.ENDEMIC.items():
        assert list(points.loc[(name, "endemic"), SEIR_COMPARTMENTS]) == pytest.approx(state)
    assert points.loc[("village", "endemic"), "largest_eigenvalue"] == pytest.approx(
        pinned.VILLAGE_SLOWEST_EIGENVALUE
    )

    shown = errors["errors"].set_index("quantity")
    printed, ode = shown["printed"], shown["ode"]
    assert printed["r0_cycle at which R0 is 1"] == pytest.approx(0.01 / 0.0141)
    assert ode["R0 between the two thresholds"] < 1 < printed["R0 between the two thresholds"]
    assert ode["growth of a rare infection there"] < 0
    assert ode["Im there after 150 years, from 100"] < 1
    # Above K there are no births.
    survivors = 12_295_000 * np.exp(-12 * 0.0141)
    assert list(shown.loc["sandflies a year after P3", ["ode", "mean"]]) == pytest.approx(
        [survivors] * 2, rel=1e-3
    )
    assert ode["largest eigenvalue at P1, mu_m < alpha_m"] == pytest.approx(0.02 - 0.0141)
    assert ode["largest eigenvalue at P1, mu_m > alpha_m"] == pytest.approx(0.02 - 0.025)
    assert ode["sandflies after 20 years, mu_m > alpha_m"] < 100
    assert printed["life of a sandfly in days"] / 30.4375 == pytest.approx(71, abs=0.5)


def test_village_runs_fall_short_of_the_ode_and_close_in_as_it_grows(village):
    *theory, faded = village["village"]["value"]
    r0, *parts = pinned.R0["village"]
    expected = [r0, sum(parts), *parts, *pinned.VILLAGE_EXTINCTION.values()]
    assert theory == pytest.approx(expected, abs=1e-6)
    assert faded == pytest.approx(pinned.VILLAGE_FADE_OUT, abs=0.04)

    last = village["last_month"]
    mean, sd = pinned.VILLAGE_MEAN, pinned.VILLAGE_SD
    assert list(last["ode"]) == pytest.approx(pinned.VILLAGE_ODE, abs=1e-4)
    assert (abs(last["mean"] - mean) / sd).max() < 4 / np.sqrt(2000)
    assert list(last["sd"]) == pytest.approx(sd, rel=0.1)

    gaps = village["gaps_by_scale"]
    assert (abs(gaps["largest_bias"] - pinned.VILLAGE_BIAS) / gaps["standard_error"]).max() < 4
    assert list(gaps["distance"]) == pytest.approx(pinned.VILLAGE_DISTANCE, rel=0.15)


def test_andradina_is_reconstructed_and_its_first_case_follows_the_switch(andradina):
    rates = andradina["reconstruction"]
    assert list(rates["solved"][:2]) == pytest.approx(pinned.RECONSTRUCTED["andradina"], rel=2e-5)
    assert list(rates["shipped"]) == pytest.approx(list(rates["solved"]), rel=1e-4)

    compared = andradina["beside_print"].set_index("quantity")
    solved_for = compared.loc[["Tc", "r0_cycle before", "r0_cycle after"]]
    assert list(solved_for["ode"]) == pytest.approx([2.004, 2.02, 3.95], abs=5e-4)
    assert solved_for["reason"].str.startswith("reconstruction").all()
    assert compared.loc["human cases per 100,000", "ode"] > 10 * 38

    first_case = andradina["first_human_case"].iloc[0]
    assert first_case["low"] < 2.004 < first_case["ode"] < first_case["high"]


def test_pichanal_switches_at_the_printed_time_between_the_printed_values_of_r0():
    pichanal = ls.load("pichanal")
    rates = pichanal.parameters["alpha_2"], pichanal.parameters["beta_2"]
    assert rates == pinned.RECONSTRUCTED["pichanal"]
    path = ls.simulate(pichanal.with_settings(until=0.4, every=0.0005), engine="ode").mean
    assert path.query("H2 > 0").index[0] == pytest.approx(0.393, abs=6e-4)
    assert ls.analyze(pichanal).r0_cycle == pytest.approx(5.63, abs=5e-4)
    after = pichanal.with_values(alpha_1=pichanal.parameters["alpha_1_after"])
    assert ls.analyze(after).r0_cycle == pytest.approx(5.66, abs=5e-4)


def test_araguaina_recipe_gives_an_r0_too_low_for_the_town(araguaina):
    r0 = araguaina["r0"]
    assert list(r0["r0_cycle"]) == pytest.approx(list(pinned.ARAGUAINA_R0.values()), abs=5e-7)
    assert list(r0["printed_is_lower_by_percent"].dropna()) == pytest.approx([1.25, 1.25], abs=0.01)
    assert r0["r0_cycle_by_its_tables"][0] == pytest.approx(
        pinned.ARAGUAINA_R0_BY_ITS_TABLES, abs=5e-6
    )

    shares = araguaina["dog_shares"]
    assert list(shares["ode"]) == pytest.approx([*pinned.ARAGUAINA_DOGS, 0], rel=0.01)
    assert shares["printed"][0] == pytest.approx(12.9, abs=0.05)

    dogs = araguaina["projections"].query("quantity == 'infected dogs'")
    dogs = dogs.set_index(["scenario", "year"])
    assert list(dogs.loc["araguaina-2015", "observed"]) == [2453, 2342, 2648, 2484, 3940]
    assert list(dogs.loc["araguaina-2019"].index) == list(range(2019, 2030))
    assert (abs(dogs["mean"] - dogs["ode"]) <= 1.5 * np.sqrt(dogs["ode"]) + 0.1).all()

    sums = araguaina["neighbourhood_sums"].query("host == 'dog'")
    assert list(sums["neighbourhoods"]) == [2448, 2336, 2648, 2482, 3939]
    assert araguaina["dogs_by_neighbourhood"]["neighbourhood"][0] == "Araguaína Sul"


def test_dye_formula_is_derived_and_outbreaks_begin_where_it_passes_one(dye):
    steps = dye["derivation"].set_index("step")["formula"]
    assert steps["F at the disease-free state"] == "Matrix([[0, C*alpha], [0, 0]])"
    assert steps["V, onset and death"] == "Matrix([[delta + sigma, 0], [-sigma, delta]])"
    assert steps["R0 minus the printed formula"] == "0"

    states = dye["states"].dropna(subset="printed")
    for column in ("printed", "ode"):
        assert list(states[column]) == pytest.approx([5.9, 450, 450 / 5.9])
    assert list(states["mean"][1:]) == pytest.approx([450, 450 / 5.9], rel=0.05)

    outbreaks = dye["outbreaks"]
    expected = np.maximum(0, 1 - 1 / outbreaks["r0"])
    assert list(outbreaks["share_of_runs"]) == pytest.approx(list(expected), abs=0.08)
