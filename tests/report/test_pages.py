import base64
import re
from html import escape
from xml.etree import ElementTree

import matplotlib
import pytest

import leishsim as ls
from leishsim.report.document import Detail, Picture
from leishsim.report.html import number
from leishsim.report.results import document_of, report_html
from tests.models import BIRTH_DEATH, IMMIGRATION_DEATH, SIR, scenario

MARKUP = r"<b>$\x$ --></b>"


def simulate(model, replicates=3, **options):
    return ls.simulate(model, engine="ssa", replicates=replicates, seed=1, workers=1, **options)


def pictures(page):
    blocks = [block for section in page.sections for block in section.blocks]
    opened = [b for x in blocks for b in (x.blocks if isinstance(x, Detail) else [x])]
    return [block for block in opened if isinstance(block, Picture)]


def texts_in_figures(html):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', html)
    roots = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return [text.text for root in roots for text in root.findall(".//{*}text")]


@pytest.fixture(scope="module")
def marked_up_html():
    model = scenario(
        f"name = '{MARKUP}'\nabout = '{MARKUP}'",
        f"labels = {{ S = '{MARKUP}', I = \"bell\\u0007\" }}",
        SIR.replace('"recovery"', f"'{MARKUP}'").replace(
            "0.15", f"{{ value = 1, about = '{MARKUP}' }}"
        ),
    )
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        return report_html(simulate(model, count_events=True))


def test_a_users_text_stays_text_in_the_page_and_its_figures(marked_up_html):
    assert "<b>" not in marked_up_html
    assert f"<p>{escape(MARKUP)}</p>" in marked_up_html
    assert f"{MARKUP} (S)" in texts_in_figures(marked_up_html)


def test_the_page_needs_no_other_file(marked_up_html):
    assert set(re.findall(r'(?:src|href)="(.{5})', marked_up_html)) == {"data:"}
    assert not re.search(r"<script|url\(|@import|https?:", marked_up_html)


@pytest.mark.parametrize(
    ("value", "shown"), [(1475, "1\u202f475"), (1.475, "1.475"), (float("nan"), "\u2013")]
)
def test_thousands_cannot_be_taken_for_a_decimal_comma(value, shown):
    assert number(value) == shown


def test_one_run_is_drawn_with_no_bands():
    [picture] = pictures(document_of(simulate(scenario(SIR), replicates=1)))
    assert picture.figure.axes[0].get_legend_handles_labels()[1] == ["1 ssa run", "ODE"]


def test_the_ode_is_drawn_at_the_scale_of_the_runs():
    [picture] = pictures(document_of(simulate(scenario(BIRTH_DEATH).with_settings(scale=7))))
    assert [line.get_ydata()[0] for line in picture.figure.axes[0].lines] == [70, 70]
    assert "infection" not in picture.caption


def test_the_caption_says_when_compartments_are_added_up():
    names = [f"X{k}" for k in range(25)]
    model = scenario(f'time_unit = "day"\nuntil = 1\ninitial.X0 = 1\npopulations.all = {names}')
    picture = pictures(document_of(ls.simulate(model, engine="ode")))[0]
    assert len(picture.figure.axes) == 1
    assert "25 compartments are added up" in picture.caption


def test_a_long_label_does_not_push_the_name_out_of_its_title():
    model = scenario(f'labels.X = "{"very " * 20}long"', BIRTH_DEATH)
    [picture] = pictures(document_of(simulate(model)))
    assert picture.figure.axes[0].get_title().startswith("X: very")


def test_unfinished_runs_are_announced_and_give_no_final_table():
    with pytest.warns(ls.UnfinishedWarning):
        page = document_of(simulate(scenario(BIRTH_DEATH), max_events=2))
    assert "3 of 3 runs did not finish" in page.failure
    assert page.sections[1].blocks[0].startswith("Not every run got this far")


def test_a_comparison_opens_with_its_verdict_and_what_was_left_out():
    comparison = ls.cross_check(scenario(IMMIGRATION_DEATH), replicates=3, seed=1, workers=1)
    opening = report_html(comparison).partition("</header>")[0]
    assert '<h1><span class="badge inconclusive">' in opening
    assert "<td>threshold</td><td>left out</td><td>It does not apply: " in opening
