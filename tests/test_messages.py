import gettext
import pickle

import pytest

from leishsim.messages import AUDIENCE, N_, Catalogue, Nn_, _


class Example(Catalogue):
    faded = N_("In {name}, {share:.0%} faded out.")
    stopped = Nn_("{count} run stopped.", "{count} runs stopped.")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("`--max-events`", "`max_events`"),
        ("`--engine ssa`", '`engine="ssa"`'),
        ("`--replicates 20`", "`replicates=20`"),
        ("`--scale {size:g}`", "`with_settings(scale=1000)`"),
        ("`--set {name}=1`", "`with_values(rho=1)`"),
        ("`--place {name}`", '`place="rho"`'),
        ("`--as-list`", "`as_list=True`"),
        ('`--where "{name}=any"`', '`where={"rho": "any"}`'),
        ("`leishsim fadeout`", "`leishsim.fade_out`"),
    ],
)
def test_advice_is_in_keywords_for_python_and_in_flags_otherwise(monkeypatch, flags, keywords):
    values = {"size": 1000, "name": "rho"}
    message = _(flags, **values)
    assert message == keywords
    monkeypatch.setattr(AUDIENCE, "uses_flags", True)
    assert pickle.loads(pickle.dumps(message)) == flags.format(**values)


def test_a_finding_keeps_its_code_and_values_and_a_users_text_stays_as_it_is():
    message = Example.faded(name="`--engine {x}`", share=0.5)
    assert message == "In `--engine {x}`, 50% faded out."
    assert (message.code, message.values["share"]) == ("Example.faded", 0.5)
    assert [Example.stopped(count=n) for n in (1, 2)] == ["1 run stopped.", "2 runs stopped."]


def test_a_template_is_translated_before_its_values_go_in(monkeypatch):
    class Shouting(gettext.NullTranslations):
        def gettext(self, message):
            return message.replace("faded out", "FADED OUT")

    monkeypatch.setattr(AUDIENCE, "translation", Shouting())
    assert Example.faded(name="faded out", share=1) == "In faded out, 100% FADED OUT."
