"""Maps and tables of places, as they stand in a page without its script, and in matplotlib."""

import json
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
from matplotlib import colormaps, colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from leishsim.model.places import Place, Places
from leishsim.report.document import Document, Layer
from leishsim.report.html import to_fragment, to_page
from leishsim.report.maps import Drawing, draw_map, place_map, place_table
from leishsim.report.scenario import description
from leishsim.report.terminal import blocks_to_text, to_text
from tests import models
from tests.places import CASES


def in_places(*places):
    return replace(models.scenario(models.SIR), places=Places(places))


def square(lon, lat, side):
    corners = [(0, 0), (side, 0), (side, side), (0, side), (0, 0)]
    return tuple((lon + x, lat + y) for x, y in corners)


def page_of(*blocks):
    return to_page(Document(headline="", opening=blocks), "")


def data_in(page):
    return json.loads(unescape(re.search('data-map="([^"]*)"', page)[1]))


def test_north_is_up_east_is_right_and_a_degree_east_is_half_as_long_at_60_degrees():
    points = [("corner", 59, 10), ("north", 61, 10), ("east", 59, 12)]
    drawing = Drawing.of(Places(tuple(Place(name=n, lat=y, lon=x) for n, y, x in points)))
    steps = drawing.centres[1:] - drawing.centres[0]
    assert steps == pytest.approx(np.array([[0, -1000], [500, 0]]))


def test_neighbours_across_the_180th_meridian_stay_neighbours():
    rows = tuple(Place(name=str(lon), lat=0, lon=lon) for lon in (178, 179.5, -179))
    assert np.diff(Drawing.of(Places(rows)).centres[:, 0]) == pytest.approx([500, 500])


def test_places_with_no_position_are_drawn_apart_and_the_caption_says_so():
    rows = (Place(name="a", lat=1, lon=2), Place(name="b"), Place(name="c"))
    centres = Drawing.of(Places(rows)).centres
    assert centres[1, 1] == centres[2, 1] > centres[0, 1]
    assert centres[1, 0] < centres[2, 0]
    assert "in rows below the line" in page_of(place_map(in_places(*rows), {"x": [1, 2, 3]}, ""))


def test_without_its_script_a_page_shows_the_end_on_the_scale_of_all_times():
    scenario = in_places(*(Place(name=name) for name in "abc"))
    values = np.full((len(scenario.times), 3), 40.0)
    values[-1] = 0, 20, np.nan
    page = page_of(place_map(scenario, {"x": values}, ""))
    low, middle, unknown = map(colors.to_rgb, re.findall('<circle[^>]* fill="(.{7})"', page))
    assert low == pytest.approx(colormaps["magma"](1.0)[:3], abs=0.02)
    assert middle == pytest.approx(colormaps["magma"](0.5)[:3], abs=0.02)
    assert len(set(unknown)) == 1
    assert "Grey means" in page


def test_a_map_of_all_brazils_municipalities_is_small_and_keeps_the_first_and_last_times():
    random = np.random.default_rng(1)
    points = enumerate(random.uniform(-30, 0, (5570, 2)))
    scenario = in_places(*(Place(name=f"town {at}", lat=y, lon=x) for at, (x, y) in points))
    values = random.uniform(0, 50, (len(scenario.times), 5570))
    page = page_of(place_map(scenario, {"x": values}, ""))
    frames = np.array(data_in(page)["layers"][0]["frames"])
    assert frames[[0, -1]] == pytest.approx(values[[0, -1]], rel=0.005)
    assert len(page) < 1_300_000


def test_a_terminal_has_the_top_rows_and_no_map_and_a_notebook_has_all():
    scenario = in_places(*(Place(name=f"town {at}") for at in range(30)))
    columns = {"cases": [np.nan, *range(1, 30)]}
    blocks = [place_map(scenario, columns, "caption"), place_table(scenario, columns)]
    document = Document(headline="", opening=blocks)
    assert re.findall(r"town (\d+)", to_text(document)) == [str(at) for at in range(29, 19, -1)]
    assert "20 more" in to_text(document)
    assert to_fragment(document).count("<td>town") == to_fragment(document).count("<circle") == 30


def test_matplotlib_colours_each_outline_and_leaves_its_hole_to_the_place_inside():
    inner = Place(name="inner", outline=(square(1, 1, 1),))
    outer = Place(name="outer", outline=(square(0, 0, 3), square(1, 1, 1)))
    places, canvas = Places((inner, outer)), FigureCanvasAgg(Figure(dpi=40))
    ax = draw_map(canvas.figure.add_subplot(), places, Layer("x", np.array([0.0, 1.0])))
    canvas.draw()
    pixels, centre = np.asarray(canvas.buffer_rgba())[::-1] / 255, Drawing.of(places).centres[0]
    for offset, level in ((-100, 1.0), (-400, 0.0)):
        x, y = ax.transData.transform(centre + offset).astype(int)
        assert pixels[y, x] == pytest.approx(colormaps["magma"](level), abs=0.02)


def test_show_describes_places_and_links_and_gives_the_range_of_a_parameter_that_differs():
    campaign = 'campaigns = [{ at = 1, set = { gamma = 2 }, places = ["south"] }]'
    scenario = CASES["two by contact"].scenario(campaign)
    text = " ".join(blocks_to_text(description(scenario, False, False)).split())
    assert "Place dog all infected beta north 4 1 3 south 2 1 0.8" in text
    assert "Nobody moves. The destination follows 1 listed weight. 1 place has no dest" in text
    assert "only in south" in text
    assert "beta 0.8 to 3 gamma 1" in text
