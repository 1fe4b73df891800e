"""Bad input gets exit 2 and one line with the file, the key, the cause and a remedy."""

from pathlib import Path

import pytest

from tests.models import SIR

CHILD = 'extends = "sir.toml"\n'


def rate(text):
    return SIR.replace('rate = "gamma"', f'rate = "{text}"')


def campaign(text):
    return f'{CHILD}[[campaigns]]\nname = "drive"\n{text}'


def vaccination(fraction):
    return campaign(f'at = 1\nmove = {{ from = "S", to = "R", fraction = {fraction} }}')


FILES = {
    "misspelt key": (SIR.replace("infected", "infcted"), "'infcted'", "mean 'infected'"),
    "misspelt inner key": (SIR.replace('rate = "g', 'rat = "g'), "transitions[2]", "mean 'rate'"),
    "misspelt name": (rate("gama"), "transition 'recovery'", "'gama'", "mean 'gamma'"),
    "misspelt total": (rate("1 / N_humans"), "'recovery'", "mean 'N_human'"),
    "misspelt compartment": (SIR.replace('to = "R"', 'to = "r"'), "'recovery'", "mean 'R'"),
    "misspelt override": (CHILD + "parameters.betta = 1", "parameters.betta", "mean 'beta'"),
    "misspelt parent": ('extends = "vilage"', "extends", "mean 'village'"),
    "misspelt set": (campaign("at = 1\nset.bta = 1"), "'drive'", "mean 'beta'"),
    "setting below a table": (
        SIR.replace("beta =", "scale = 9, beta ="),
        "parameters.scale",
        "above the first",
    ),
    "negative rate": (CHILD + "parameters.gamma = -1", "'recovery'", "negative", "gamma = -1"),
    "negative rate later": (
        campaign("at = 1\nset.gamma = -1"),
        "is negative",
        "after campaign 'drive'",
    ),
    "negative count": (CHILD + "initial.S = -1", "initial.S", "negative"),
    "two populations": (
        SIR.replace(', "R"] }', '], dog = ["R"] }'),
        "'recovery'",
        "'human'",
        "'dog'",
        "in one population",
    ),
    "cycle of files": ('extends = "bad.toml"', "extends", "cycle: bad.toml -> bad.toml"),
    "circle of parameters": (
        CHILD + 'parameters = { beta = "gamma", gamma = "beta" }',
        "parameters",
        "circle",
    ),
    "code": (rate("open('ran', 'w')"), "'recovery'", "unknown function 'open'", "only numbers"),
    "decimal comma": (CHILD + "[parameters]\nbeta = 0,3", "beta", "line 3", "(0.3)"),
    "quoted decimal comma": (rate("0,15"), "'recovery'", "with a point: 0.15"),
    "millions with points": (CHILD + "[initial]\nS = 1.000.000", "S =", "thousands with no mark"),
    "value with a unit key": (
        CHILD + 'parameters.beta = { value = 1, unit = "year" }',
        "parameters.beta",
        "`time_unit`",
    ),
    "value per unit": (CHILD + 'parameters.beta = "2 per year"', "parameters.beta", "`time_unit`"),
    "value over a unit": (rate("2 / year"), "'recovery'", "`time_unit`"),
    "child in another unit": (CHILD + 'time_unit = "year"', "time_unit", "per day", '"10 years"'),
    "coverage above 1": (vaccination(70), "'drive'", "from 0 to 1, not 70", "write 0.7"),
    "coverage just above 1": (vaccination(1.0000001), "not 1.0000001"),
    "coverage in per cent": (vaccination("70%"), "fraction", "70 % is 0.7"),
    "coverage in a rate": (rate("(1 - 1.2) * gamma"), "'recovery'", "negative"),
    "campaign with no time": (campaign("set.beta = 0"), "'drive'", "`at = <time>`"),
    "expression depth": (rate("(" * 50 + "1" + ")" * 50), "'recovery'", "40 levels", "Simplify"),
    "output times": (CHILD + "every = 1e-6", "every", "200,000", "larger `every`"),
    "repeated key": (CHILD + "until = 1\nuntil = 2", "until = 2", "only once"),
    "bare accent": (CHILD + "parameters = { β = 1 }", 'needs quotes: "β"'),
    "backslash": (r'extends = "dados\base.toml"', "extends", "with / in place"),
    "copied fence": (f"```toml\n{SIR}```", "Delete the ```"),
    "later format": (f"format = 2\n{SIR}", "format", "upgrade"),
    "quoted format": (f'format = "1"\n{SIR}', "format", "integer"),
    "empty": ("", "it is empty", "--toml"),
}
OPTIONS = {
    "run sir.toml --set betta=1": ("sir.toml", "mean 'beta'"),
    "run sir.toml --set beta=0,3": ("sir.toml", "beta", "with a point: 0.3"),
    "run sir.toml --set beta": ("--set", "NAME=VALUE"),
    "run sir.toml --until '2 anos'": ("until", "day, week, month, year"),
    "run sir.toml --scale 0": ("scale", "above 0"),
    "run sir.toml --engine meza": ("mean 'mesa'",),
    "run sir.toml --scale 1e6": ("sir.toml", "100,000,000 agents", "--engine ssa"),
    "run sir.toml --replicates 10000000": ("sir.toml", "past the limit", "--no-trajectories"),
    "run sir.toml --out sir.toml/result": ("not a folder", "--out"),
    "run sir.toml --log-events --json": ("--log-events", "--out"),
    "sweep sir.toml --vary beta=1,2 --vary beta=3": ("--vary", "'beta' is given twice"),
    "fit sir.toml --cases c.csv --column human=a --column human=b": ("--column", "given twice"),
    "run sir": ("mean 'sir.toml'",),
    "compare sir.toml --check treshold": ("mean 'threshold'",),
    "compare sir.toml --tolerance 5": ("tolerance", "such as 0.05"),
}


def assert_refused(outcome, parts):
    assert (outcome.status, outcome.out) == (2, "")
    [message] = outcome.err.splitlines()
    assert [part for part in parts if part not in message] == [], message
    assert {path.name for path in Path().iterdir()} <= {"sir.toml", "bad.toml"}


@pytest.mark.parametrize("fault", FILES)
def test_a_faulty_file_is_refused(cli, fault):
    text, *parts = FILES[fault]
    Path("bad.toml").write_text(text, encoding="utf-8")
    assert_refused(cli("run bad.toml --json"), ["error: bad.toml: ", *parts])


@pytest.mark.parametrize("line", OPTIONS)
def test_a_faulty_option_is_refused(cli, line):
    assert_refused(cli(line), OPTIONS[line])


def test_a_cycle_through_another_folder_is_found(cli):
    Path("sub").mkdir()
    Path("a.toml").write_text('extends = "sub/b.toml"')
    Path("sub/b.toml").write_text('extends = "../a.toml"')
    outcome = cli("show a.toml")
    assert outcome.status == 2
    assert "cycle: a.toml -> b.toml -> a.toml" in outcome.err
