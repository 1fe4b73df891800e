"""A posterior in a fit's folder."""

import math

import numpy as np
import pandas as pd
import pytest

import leishsim as ls
from leishsim.files.result_folder import write_result
from leishsim.inference.drift import Drift
from leishsim.inference.posterior import Posterior
from leishsim.inference.sources import data_from
from tests.models import SIR, scenario

MORE = """
observations = [{ name = "y", event = "recovery", distribution = "poisson" }]
places.rows = [{ name = "=north" }, { name = "São José" }]
campaigns = [{ at = 1, set = { gamma = 0.2 } }, { when = "I > 9", set = { gamma = 0.3 } }]
"""


@pytest.fixture
def saved(tmp_path):
    table = pd.DataFrame({"time": [7, 14], "y": [2, math.nan]})
    model, data = data_from(table, scenario(SIR, MORE))
    random = np.random.default_rng(1).random
    armed = (random((5, 2, 2)) < 0.5) & [False, True]
    values, drifted = pd.DataFrame({"beta": random(5), "I": random(5)}), {"beta": random((5, 2))}
    own = Posterior(model, data, values, random((5, 2, 3)), armed, (Drift("beta"),), drifted)
    details = {"kind": "fit", **own.details}
    write_result(
        tmp_path, scenario=model, details=details, tables=own.tables, texts={}, overwrite=False
    )
    return own


def test_it_is_read_back_exactly(saved, tmp_path):
    found = Posterior.load(tmp_path)
    assert (found.scenario, found.drifts) == (saved.scenario, saved.drifts)
    assert found.data.is_pooled
    pd.testing.assert_frame_equal(found.data.table, saved.data.table)
    pd.testing.assert_frame_equal(found.values, saved.values)
    assert (found.counts == saved.counts).all()
    assert (found.armed == saved.armed).all()
    assert (found.drifted["beta"] == saved.drifted["beta"]).all()


@pytest.mark.usefixtures("saved")
def test_a_table_that_was_sorted_is_refused(tmp_path):
    header, *rows = (tmp_path / "posterior.csv").read_text().splitlines()
    (tmp_path / "posterior.csv").write_text("\n".join([header, *reversed(rows)]))
    with pytest.raises(ls.InputError, match="changed or damaged"):
        Posterior.load(tmp_path)


@pytest.mark.parametrize(("kind", "words"), [("fit", "earlier versions"), ("run", "and not of")])
def test_another_folder_gets_a_clear_message(tmp_path, kind, words):
    write_result(
        tmp_path,
        scenario=scenario(SIR),
        details={"kind": kind},
        tables={},
        texts={},
        overwrite=False,
    )
    with pytest.raises(ls.InputError, match=words):
        Posterior.load(tmp_path)
