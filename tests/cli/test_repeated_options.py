"""No option of any verb silently keeps only its last value."""

import pytest

from leishsim.cli.app import command

VERBS = command().commands


def needed(verb):
    """A value for each argument and option that the verb cannot do without."""
    return {
        p.name: "1" if p.param_type_name == "argument" else f"{p.opts[0]} 1"
        for p in verb.params
        if p.required
    }


@pytest.mark.parametrize("name", VERBS)
def test_every_option_keeps_both_values_or_warns_of_the_second(cli, monkeypatch, name):
    verb, received = VERBS[name], {}
    monkeypatch.setattr(verb, "callback", lambda **values: received.update(values))
    for option in (p for p in verb.params if p.param_type_name == "option"):
        flag = option.opts[0]
        line = " ".join([name, *(text for n, text in needed(verb).items() if n != option.name)])
        if option.is_flag:
            assert cli(f"{line} {flag} {flag}").status == 0
            for opposite in option.secondary_opts:
                assert "only the last" in cli(f"{line} {flag} {opposite}").err
            continue
        assert cli(f"{line} {flag} 1 {flag}=1").err == ""
        outcome = cli(f"{line} {flag} 1 {flag}=2")
        if option.multiple:
            assert list(map(str, received[option.name])) == ["1", "2"]
        else:
            assert (outcome.status, float(str(received[option.name]))) == (0, 2)
            assert f"warning: {flag}: it takes one value, so only the last is used" in outcome.err


def test_a_value_that_looks_like_an_option_is_not_counted_as_one(cli):
    outcome = cli("recipe --name --humans --humans 9000 --human-cases 5 --dog-cases 50 --json")
    assert outcome.json["scenario"]["name"] == "--humans"


def test_a_name_that_is_set_twice_takes_the_last_value_with_a_warning(cli):
    outcome = cli("show sir.toml --set beta=1 --set beta=2 --set I=3 --set I=3 --json")
    assert (outcome.status, outcome.json["parameters"]["beta"]) == (0, 2)
    assert outcome.err == "warning: --set beta: it is given twice, so 2 replaces 1.\n"
