"""Small models whose laws are known, as scenario files."""

import tomllib

from leishsim.files.scenario_reader import scenario_from_document


def scenario(*texts):
    """A scenario from the text of a file, given in one piece or several."""
    return scenario_from_document(tomllib.loads("\n".join(texts)))


SIR = """
time_unit = "day"
until = 200
every = 1
infected = ["I"]
populations = { human = ["S", "I", "R"] }
parameters = { beta = 0.3, gamma = 0.15 }
initial = { S = 98, I = 2 }
transitions = [
  { name = "infection", from = "S", to = "I", rate = "beta * I / N_human", by = "I" },
  { name = "recovery", from = "I", to = "R", rate = "gamma" },
]
"""

SIS = """
time_unit = "day"
until = 50
every = 1
infected = ["I"]
populations = { dog = ["S", "I"] }
parameters = { beta = 2, gamma = 1 }
initial = { S = 18, I = 2 }
transitions = [
  { name = "infection", from = "S", to = "I", rate = "beta * I / N_dog", by = "I" },
  { name = "recovery", from = "I", to = "S", rate = "gamma" },
]
"""

SIS_TRAITS = """
traits.attractiveness.dog = { cv = 1 }
traits.durations.recovery = { shape = 3 }
traits.households = { count = 2, local = 0.3 }
"""

BIRTH_DEATH = """
time_unit = "year"
until = 2
every = 0.5
populations = { rabbit = ["X"] }
parameters = { birth = 1.0, death = 0.7 }
initial = { X = 10 }
transitions = [
  { name = "birth", to = "X", rate = "birth * X" },
  { name = "death", from = "X", rate = "death" },
]
"""

IMMIGRATION_DEATH = """
time_unit = "year"
until = 2
every = 0.5
populations = { bird = ["X"] }
parameters = { arrival = 12, death = 0.8 }
initial = { X = 5 }
transitions = [
  { name = "arrival", to = "X", rate = "arrival" },
  { name = "death", from = "X", rate = "death" },
]
"""

STILL = """
time_unit = "day"
until = 10
every = 1
infected = ["B"]
populations = { dog = ["A", "B", "C"] }
parameters = { decay = 0 }
initial = { A = 100 }
transitions = [{ name = "decay", from = "B", to = "C", rate = "decay" }]
"""
"""Nothing happens here until a campaign makes it."""
