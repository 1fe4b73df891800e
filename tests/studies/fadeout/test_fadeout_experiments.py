import pytest

from tests.experiments import run_quickly


def test_fade_out_by_size(tmp_path):
    table = run_quickly("fade_out_by_size", tmp_path)["fade_out_by_size"]
    village, dye = (table[table["scenario"] == name] for name in ("village", "dye"))
    assert list(village["branching_process"]) == pytest.approx([0.9056, 0.9056**80], rel=1e-4)
    assert list(dye["branching_process"]) == pytest.approx([1 / 5.9] * 2)
    assert village["low"].iloc[0] > village["high"].iloc[-1]


def test_critical_community_size(tmp_path):
    table = run_quickly("critical_community_size", tmp_path)["critical_community_size"]
    assert list(table["scenario"]) == ["village", "dye"]
    assert (
        (table["low"] <= table["dogs"]) & (table["dogs"] <= table["high"]) & (table["high"] < 100)
    ).all()
