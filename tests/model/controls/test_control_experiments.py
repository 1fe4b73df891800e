from tests.experiments import run_quickly


def test_five_controls(tmp_path):
    table = run_quickly("five_controls", tmp_path)["five_controls"].set_index(
        ["outcome", "programme"]
    )
    assert len(table.loc["averted_human"]) == 6
    assert list(table.loc["killed_healthy"].query("value > 0").index) == ["culling"]


def test_culling_limit(tmp_path):
    seldom, yearly = run_quickly("culling_limit", tmp_path)["culling_limit"]["r0_cycle_limit"]
    assert 1 < seldom < yearly < 5.9


def test_unequal_biting(tmp_path):
    table = run_quickly("unequal_biting", tmp_path)["unequal_biting"]
    assert list(table["r0"]) == [2.5, 12.5, 2.5, 2.5]
    assert table["extinct"][0] == table["extinct"][2] < table["extinct"][3]
