import pytest

import leishsim as ls
from leishsim.report.latex import symbols, text
from tests.models import BIRTH_DEATH, SIR, scenario


def test_the_equations_and_r0_are_those_of_the_model():
    document = ls.to_latex(scenario(SIR))
    assert r"\frac{d I}{dt} &= \frac{I\,S\,\beta}{N_{\mathit{human}}} - I\,\gamma" in document
    assert r"R_0 = \frac{\beta}{\gamma}" in document
    assert "$R_0 = 2$" in document


def test_terms_time_pi_and_inputs_are_shown_by_name():
    case = scenario(
        SIR.replace("beta * I / N_human", "wave * I / N_human"),
        'terms = { wave = "beta * max(0, cos(2 * pi * time / 7))" }',
        "inputs = { gamma = { time = [0, 30], value = [0.15, 0.2] } }",
    )
    document = ls.to_latex(case)
    assert r"\frac{I\,S\,\mathit{wave}}{N_{\mathit{human}}}" in document
    assert r"\mathit{wave} &= \beta\,\max\left(0, \cos{\left(" in document
    assert r"\,\pi\,t \right)" in document
    assert r"$\gamma$ follows a table with $2$ rows" in document


def test_a_number_is_never_run_together_with_another():
    document = ls.to_latex(scenario(BIRTH_DEATH.replace('"birth * X"', '"3 * 2^X / 1e9"')))
    assert r"3.0 \cdot 10^{-9} \cdot 2^{X}" in document


def test_a_model_without_r0_says_why():
    assert "R0 is not defined" in ls.to_latex(scenario(BIRTH_DEATH))


def test_a_scale_and_campaigns_are_not_left_out_in_silence():
    case = scenario(SIR, 'campaigns = [{ name = "50% off", at = 1, set = { beta = 0.15 } }]')
    document = ls.to_latex(case.with_settings(scale=3))
    assert "$3$ times as large" in document
    assert r"not shown: 50\% off" in document


@pytest.mark.parametrize(
    ("name", "typeset"),
    [
        ("beta_hm", r"\beta_{\mathit{hm}}"),
        ("βh", r"\beta_{h}"),
        ("lambda", r"\lambda"),
        ("Sh", "S_{h}"),
        ("H1", "H_{1}"),
        ("mu_h_2", r"\mu_{h,2}"),
        ("etapa", r"\mathit{etapa}"),
        ("N_cães", r"N_{\textit{c\~{a}es}}"),
        ("_x", r"\textit{\_x}"),
    ],
)
def test_greek_names_and_subscripts_are_set_as_such(name, typeset):
    assert symbols([name]) == {name: typeset}


def test_different_names_never_look_alike():
    assert len(set(symbols(["Sh", "S_h", "beta", "β"]).values())) == 4


def test_text_cannot_hold_a_command():
    assert text("\\input{x} 5%\n\n犬") == r"\textbackslash{}input\{x\} 5\% {[}U+72AC{]}"
