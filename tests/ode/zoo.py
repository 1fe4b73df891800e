"""Models from the textbooks, written in a shorthand for scenario files."""

import re

from leishsim.files.scenario_reader import scenario_from_document

_TRANSITION = re.compile(r"(?P<from>[^>]*)>(?P<to>[^:]*):(?P<rate>[^;]*)(?:; by (?P<by>.*))?")


def model(populations, infected, transitions, parameters, initial, **settings):
    """A scenario whose transitions read "S > I: beta * I; by I", each named by its arrow."""
    listed = []
    for line in transitions:
        parts = _TRANSITION.fullmatch(line).groupdict(default="")
        names = {key: parts[key].split() for key in ("from", "by") if parts[key].strip()}
        texts = {key: parts[key].strip() for key in ("to", "rate") if parts[key].strip()}
        listed.append({"name": line.partition(":")[0].strip(), **names, **texts})
    document = {
        "time_unit": "day",
        "until": 100,
        "every": 1,
        "populations": {name: members.split() for name, members in populations.items()},
        "infected": infected.split(),
        "transitions": listed,
        "parameters": parameters,
        "initial": initial,
    }
    return scenario_from_document(document | settings)


def vital_sir(births="mu * N_human"):
    return model(
        {"human": "S I R"},
        "I",
        [f"> S: {births}", "S > I: beta * I / N_human; by I", "I > R: gamma", "S I R >: mu"],
        {"beta": 0.5, "gamma": 0.1, "mu": 0.01, "Lambda": 20},
        {"S": 990, "I": 10},
    )


def seirs():
    return model(
        {"human": "S E I R"},
        "E I",
        [
            "> S: mu * N_human",
            "S > E: beta * I / N_human; by I",
            "E > I: sigma",
            "I > R: gamma",
            "R > S: omega",
            "S E I R >: mu",
        ],
        {"beta": 0.5, "sigma": 0.2, "gamma": 0.1, "omega": 0.01, "mu": 0.001},
        {"S": 990, "I": 10},
    )


def ross_macdonald():
    return model(
        {"people": "X Y", "anopheles": "U W"},
        "Y W",
        [
            "X > Y: a * b * W / N_people; by W",
            "Y > X: r",
            "U > W: a * c * Y / N_people; by Y",
            "W > U: g",
        ],
        {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "g": 0.12},
        {"X": 990, "Y": 10, "U": 2000},
    )


def two_vectors():
    return model(
        {"dog": "S I", "longipalpis": "U1 W1", "cruzi": "U2 W2"},
        "I W1 W2",
        [
            "S > I: b1 * W1 / N_dog; by W1",
            "S > I: b2 * W2 / N_dog; by W2",
            "I > S: r",
            "U1 > W1: c1 * I / N_dog; by I",
            "U2 > W2: c2 * I / N_dog; by I",
            "W1 > U1: g1",
            "W2 > U2: g2",
        ],
        {"b1": 0.2, "b2": 0.1, "c1": 0.1, "c2": 0.3, "r": 0.05, "g1": 0.2, "g2": 0.25},
        {"S": 99, "I": 1, "U1": 300, "U2": 200},
    )


def vertical():
    return model(
        {"dog": "S I"},
        "I",
        [
            "> S: mu * (S + (1 - p) * I)",
            "> I: mu * p * I; by I",
            "S > I: beta * I / N_dog; by I",
            "S I >: mu",
        ],
        {"beta": 0.2, "mu": 0.1, "p": 0.3},
        {"S": 990, "I": 10},
    )


def relapse():
    return model(
        {"human": "S I D"},
        "I D",
        [
            "> S: mu * N_human",
            "S > I: beta * I / N_human; by I",
            "I > D: gamma",
            "D > I: k",
            "S I D >: mu",
        ],
        {"beta": 0.3, "gamma": 0.2, "k": 0.05, "mu": 0.02},
        {"S": 990, "I": 10},
    )


def risk_groups():
    return model(
        {"high": "Sh Ih", "low": "Sl Il"},
        "Ih Il",
        [
            "Sh > Ih: hh * Ih + hl * Il; by Ih Il",
            "Sl > Il: hl * Ih + ll * Il; by Ih Il",
            "Ih > Sh: gamma",
            "Il > Sl: gamma",
        ],
        {"hh": 10, "hl": 0.1, "ll": 1, "gamma": 1},
        {"Sh": 0.19, "Ih": 0.01, "Sl": 0.8},
    )


def two_strains():
    return model(
        {"human": "S A B"},
        "A B",
        ["S > A: a * A / N_human; by A", "S > B: b * B / N_human; by B", "A B > S: gamma"],
        {"a": 0.4, "b": 0.2, "gamma": 0.1},
        {"S": 980, "A": 10, "B": 10},
    )


def backward():
    """Treatment saturates, so infection can last although R0 < 1."""
    return model(
        {"human": "S I"},
        "I",
        ["S > I: beta * I / N_human; by I", "I > S: gamma + c / (1 + I / h)"],
        {"beta": 1, "gamma": 0.2, "c": 1, "h": 50},
        {"S": 990, "I": 10},
    )


def cycling():
    """Rosenzweig and MacArthur's predator and prey, as a host and its infection."""
    return model(
        {"host": "S I"},
        "I",
        ["> S: r * S", "S >: r * S / K", "S > I: beta * I / (h + S); by I", "I >: d"],
        {"r": 1, "K": 1000, "beta": 1, "h": 100, "d": 0.5},
        {"S": 500, "I": 10},
    )
