import pytest

from leishsim.model.timeline import output_times
from leishsim.model.units import duration
from tests.models import STILL, scenario


def firings(timing, **settings):
    campaign = f'[[campaigns]]\n{timing}\nmove = {{ from = "A", to = "B", count = 1 }}'
    stops = scenario(STILL, campaign).with_settings(**settings).stops
    return [(stop.time, stop.row) for stop in stops if stop.campaigns]


@pytest.mark.parametrize(
    ("until", "every", "expected"),
    [(10, 3, (0, 3, 6, 9, 10)), (1, 5, (0, 1)), (0.3, 0.1, (0, 0.1, 0.2, 0.3))],
)
def test_the_last_output_time_is_until(until, every, expected):
    assert output_times(until, every) == expected


def test_tenths_are_neither_lost_nor_doubled():
    for steps in range(1, 150):
        assert output_times(steps / 10, 0.1) == tuple(i / 10 for i in range(steps + 1))


@pytest.mark.parametrize("parts", [3, 7, 12, 49, 365])
def test_equal_parts_land_on_until_once(parts):
    assert len(output_times(2, 1 / parts)) == 2 * parts + 1


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ("at = [0, 10]", [(0, 0), (10, 10)]),
        ("at = 2.5", [(2.5, None)]),
        ("at = 11", []),
        ("at = 2\nevery = 4", [(2, 2), (6, 6), (10, 10)]),
        ("at = 2\nevery = 4\nuntil = 6", [(2, 2), (6, 6)]),
        ('at = "1 week"', [(7, 7)]),
    ],
)
def test_a_campaign_shares_the_stop_of_an_output_time(timing, expected):
    assert firings(timing) == expected


def test_a_campaign_that_misses_an_output_time_by_rounding_fires_at_it():
    assert firings('at = "0.1 * 3"', every=0.1) == [(0.3, 3)]


@pytest.mark.parametrize(
    ("written", "unit", "expected"),
    [
        ("10 years", "month", 120),
        ("1 Year", "day", 365.25),
        ("14days", "week", 2),
        ("1/4", "year", 0.25),
    ],
)
def test_a_time_that_names_its_unit_is_converted(written, unit, expected):
    assert duration(written, unit) == expected
