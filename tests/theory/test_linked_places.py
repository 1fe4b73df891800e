"""R0, equilibria and extinction in linked places, against closed forms and typed equations."""

import math

import numpy as np
import pytest
from scipy import sparse

import leishsim as ls
from leishsim.model.m_matrices import spectral_radius
from leishsim.ode.trajectory import solve
from tests.models import scenario
from tests.places import LinkedSIS

HEAD = 'time_unit = "day"\nuntil = 20\nevery = 10\nvectors = ["fly"]\n'
# Dogs move from a to b and c (3 : 1), from b to c, and from c to a. A third of the exposure of
# a's dogs is in c, and of b's in a and c (1 : 4). The places have the scales 1, 2 and 0.5.
MOVES = {("a", "b"): 3, ("a", "c"): 1, ("b", "c"): 1, ("c", "a"): 1}
CONTACTS = {("a", "c"): 1, ("b", "a"): 1, ("b", "c"): 4}


def linked_by_vectors(order=1):
    moves, contacts = (
        ", ".join(
            '{{ from = "{}", to = "{}", weight = {w} }}'.format(*x[::order], w=w)
            for x, w in link.items()
        )
        for link in (MOVES, CONTACTS)
    )
    return scenario(
        HEAD,
        f"""
        infected = ["I", "Y"]
        populations = {{ dog = ["S", "I"], fly = ["X", "Y"] }}
        parameters = {{ bite = 0.5, hatch = 100 }}
        initial = {{ S = 50, X = 200 }}
        transitions = [
          {{ name = "bite", from = "S", to = "I", rate = "bite * Y / N_dog", by = "Y" }},
          {{ name = "meal", from = "X", to = "Y", rate = "bite * I / N_dog", by = "I" }},
          {{ name = "cure", from = "I", to = "S", rate = "0.2" }},
          {{ name = "hatch", to = "X", rate = "hatch" }},
          {{ name = "death", from = ["X", "Y"], rate = "0.5" }},
        ]
        places.rows = [
          {{ name = "a", I = 5 }},
          {{ name = "b", scale = 2, bite = 0.1 }},
          {{ name = "c", scale = 0.5, hatch = 60 }},
        ]
        links = [
          {{ kind = "move", population = "dog", rate = 0.1, weights = [{moves}] }},
          {{ kind = "contact", transition = "bite", share = "1/3", weights = [{contacts}] }},
        ]
        """,
    )


def by_hand():
    force = {
        x: f"{bite} * Y{x} / (S{x} + I{x})" for x, bite in zip("abc", (0.5, 0.1, 0.5), strict=True)
    }
    bites = {
        "a": f"2/3 * {force['a']} + 1/3 * {force['c']}",
        "b": f"2/3 * {force['b']} + 1/15 * {force['a']} + 4/15 * {force['c']}",
        "c": force["c"],
    }
    rows = []
    for x, hatch, causes in zip("abc", (100, 200, 30), ("ac", "abc", "c"), strict=True):
        rows += [
            f'from = "S{x}", to = "I{x}", rate = "{bites[x]}", by = {["Y" + y for y in causes]}',
            f'from = "X{x}", to = "Y{x}", rate = "{force[x].replace("Y", "I")}", by = "I{x}"',
            f'from = "I{x}", to = "S{x}", rate = 0.2',
            f'to = "X{x}", rate = {hatch}',
            f'from = ["X{x}", "Y{x}"], rate = 0.5',
        ]
    for x, y, rate in (("a", "b", 0.075), ("a", "c", 0.025), ("b", "c", 0.1), ("c", "a", 0.1)):
        rows += [f'from = "{dog}{x}", to = "{dog}{y}", rate = {rate}' for dog in "SI"]
    transitions = ", ".join(f'{{ name = "t{at}", {row} }}' for at, row in enumerate(rows))
    return scenario(
        HEAD,
        f"""
        infected = ["Ia", "Ya", "Ib", "Yb", "Ic", "Yc"]
        populations.dog = ["Sa", "Ia", "Sb", "Ib", "Sc", "Ic"]
        populations.fly = ["Xa", "Ya", "Xb", "Yb", "Xc", "Yc"]
        initial = {{ Sa = 50, Ia = 5, Sb = 100, Sc = 25, Xa = 200, Xb = 400, Xc = 100 }}
        transitions = [{transitions}]
        """,
    )


def flat(by_place):
    return {name + place: x for place, row in by_place.items() for name, x in row.items()}


def test_a_model_typed_by_hand_gives_the_same_theory_and_transposed_weights_do_not():
    typed, whole = by_hand(), ls.analyze(by_hand())
    linked, wrong = (ls.analyze(linked_by_vectors(order)) for order in (1, -1))
    for name in ("r0", "r0_cycle", "r_initial"):
        assert getattr(linked, name) == pytest.approx(getattr(whole, name), rel=1e-6)
        assert getattr(wrong, name) != pytest.approx(getattr(whole, name), rel=1e-3)
    extinction = whole.extinction_probability
    assert flat(linked.extinction_probability_by_place) == pytest.approx(extinction, rel=1e-9)
    assert flat(wrong.extinction_probability_by_place) != pytest.approx(extinction, rel=1e-2)
    assert [x.stability for x in linked.equilibria] == ["unstable", "stable"]
    for ours, theirs in zip(linked.equilibria, whole.equilibria, strict=True):
        assert flat(ours.by_place) == pytest.approx(dict(theirs.state), rel=1e-8)
        assert np.sort(np.real(ours.eigenvalues)) == pytest.approx(
            np.sort(np.real(theirs.eigenvalues))
        )
    assert flat(wrong.equilibria[1].by_place) != pytest.approx(dict(theirs.state), rel=1e-2)
    order = typed.model.positions(name + place for place in "abc" for name in "SIXY")
    assert solve(linked.scenario).end_by_place.ravel() == pytest.approx(
        solve(typed).end_state[order]
    )
    # Alone, r0^2 = bite^2 (flies / dogs) / (0.2 * 0.5).
    alone = {"a": 2.5 * 200 / 55, "b": 0.1 * 200 / 50, "c": 2.5 * 120 / 50}
    assert linked.r0_by_place == pytest.approx({x: math.sqrt(r) for x, r in alone.items()})
    assert linked.sources == ["a", "c"]


def sis(beta, weights, start=((500, 0),) * 3, **links):
    return LinkedSIS(beta=beta, start=start, weights=weights, gamma=0.1, **links).scenario()


def test_two_places_have_the_r0_of_a_quadratic_and_the_root_of_their_backward_equation():
    found = ls.analyze(sis((0.4, 0.2), ((0, 1), (1, 0)), rate=0.5))
    half, determinant = 0.6 * 0.6 / 0.11 / 2, 0.4 * 0.2 / 0.11  # of F V^-1
    assert found.r0 == pytest.approx(half + math.sqrt(half**2 - determinant), rel=1e-11)
    q, beta = np.zeros(2), np.array([0.4, 0.2])
    for _ in range(1000):
        q = (beta * q**2 + 0.1 + 0.5 * q[::-1]) / (beta + 0.6)
    assert [x["I"] for x in found.extinction_probability_by_place.values()] == pytest.approx(q)
    assert (round(found.r0, 3), round(q[0], 3)) == (3.033, 0.318)


@pytest.mark.parametrize("rate", [0, 1e-12])
def test_places_that_are_hardly_linked_have_the_largest_r0_and_their_own_extinction(rate):
    start = (100, 0), (500, 0), (900, 0)
    found = ls.analyze(sis((0.4, 0.05, 0.4000001), 1 - np.eye(3), start, rate=rate))
    assert found.r0 == pytest.approx(4.000001, rel=1e-9)
    extinction = [x["I"] for x in found.extinction_probability_by_place.values()]
    assert extinction == pytest.approx([0.25, 1, 0.25], rel=1e-6)
    assert found.disease_free_by_place[:, 0] == pytest.approx(
        [500] * 3 if rate else [100, 500, 900]
    )


def test_identical_places_equally_linked_are_as_one():
    found = ls.analyze(sis((0.4,) * 3, 1 - np.eye(3), rate=0.3, share=0.2))
    assert (found.r0, found.extinction_probability["I"]) == pytest.approx((4, 0.25))
    assert found.equilibria[1].state["I"] == pytest.approx(0.75 * 1500)


def test_a_place_that_is_empty_or_empties_adds_nothing_to_r0():
    found = ls.analyze(sis((9, 0.2), ((0, 1), (1, 0)), ((0, 0), (500, 0)), share=0.5))
    assert found.r0 == pytest.approx(1)  # half of the exposure is where nobody lives
    assert found.r0_by_place == {"north": None, "south": pytest.approx(2)}
    drained = ls.analyze(sis((9, 0.2), ((0, 1), (0, 0)), rate=0.001))
    assert drained.r0 == pytest.approx(2)
    assert drained.invasion_at_start.r0 == pytest.approx(9 / 0.101)
    assert "starting populations" in drained.warnings[0]


@pytest.mark.parametrize("back", [1, 1e-2, 1e-12, 0])
def test_the_radius_of_a_long_chain_with_a_drift_is_that_of_its_closed_form(back):
    """Its eigenvalues crowd together, and with a drift they are very ill-conditioned."""
    size = 400
    gains = sparse.diags_array([back, 1.0, 1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()
    exact = 1 + 2 * math.sqrt(back) * math.cos(math.pi / (size + 1))
    assert spectral_radius(gains, sparse.eye_array(size).tocsr()) == pytest.approx(exact, rel=1e-10)


@pytest.mark.verify
def test_identical_places_have_the_seasonal_r0_of_one():
    seasons = "seasons.beta = [3, 3, 3, 1, 1, 1, 1, 1, 1, 1, 1, 1]"
    case = LinkedSIS((0.4, 0.4), ((500, 0),) * 2, ((0, 1), (1, 0)), rate=0.3, gamma=0.1)
    found = ls.analyze(case.scenario(seasons))
    assert [found.r0, *found.r0_by_place.values()] == pytest.approx([4 * 1.5] * 3)


PAIR = (0.4, 0.2), ((0, 1), (1, 0)), ((499, 1), (498, 2))


def test_early_fade_out_counts_each_case_in_its_own_place():
    found = ls.analyze(sis(*PAIR, rate=0.01))
    north, south = (x["I"] for x in found.extinction_probability_by_place.values())
    assert found.probability_of_early_fade_out == pytest.approx(north * south**2)


def test_a_parameter_by_place_moves_in_all_places_for_its_elasticity():
    """R0 is in proportion to the betas, and does not depend on the unit of time."""
    table = ls.sensitivity(sis(*PAIR, rate=0.5)).elasticities.set_index("parameter")
    assert table.loc["beta", ["value", "r0"]].tolist() == pytest.approx([0.3, 1])
    assert table.loc[["gamma", "move_rate"], "r0"].sum() == pytest.approx(-1, abs=2e-5)


@pytest.mark.verify
def test_the_threshold_of_one_place_makes_f_minus_v_singular():
    """(beta - 0.6) (0.05 - 0.6) = 0.5^2."""
    linked = sis((0.4, 0.05), *PAIR[1:], rate=0.5)
    assert ls.threshold(linked, "north.beta").value == pytest.approx(0.6 - 0.25 / 0.55)
    with pytest.raises(ls.InputError, match=r"north\.beta"):
        ls.threshold(linked, "beta")


def test_sbml_has_the_places_written_out_and_latex_refuses_them():
    pytest.importorskip("libsbml")
    assert 'id="I_2"' in ls.to_sbml(sis(*PAIR, rate=0.5))
    with pytest.raises(ls.InputError, match="one place"):
        ls.to_latex(sis(*PAIR, rate=0.5))
