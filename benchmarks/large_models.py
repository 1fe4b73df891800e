"""Generated models with many compartments."""

from typing import Any


def age_classes(classes: int, band: int | None = None) -> dict[str, Any]:
    """A scenario file's contents: S, E, I, R and V in each class of age.

    Each class meets those within `band` of its own, or all of them.
    """
    ages, moves = range(classes), []
    for age in ages:
        met = [other for other in ages if band is None or abs(other - age) <= band]
        weights = {f"I{other}": 1 + 2 * 0.6 ** abs(other - age) for other in met}
        total = sum(weights.values())
        contacts = " + ".join(f"{weight / total:.6f} * {name}" for name, weight in weights.items())
        force = f"beta * {classes} * ({contacts}) / N_host"
        moves.append({"from": f"S{age}", "to": f"E{age}", "rate": force, "by": list(weights)})
        for source, target, rate in (("E", "I", "s"), ("I", "R", "g"), ("S", "V", "v")):
            moves.append({"from": f"{source}{age}", "to": f"{target}{age}", "rate": rate})
        for stage in "SEIRV":
            older = f"{stage}{age + 1}" if age + 1 < classes else "S0"  # the dead are replaced
            moves.append({"from": f"{stage}{age}", "to": older, "rate": "ageing"})
    return {
        "time_unit": "day",
        "until": 200,
        "infected": [f"{stage}{age}" for age in ages for stage in "EI"],
        "populations": {"host": [f"{stage}{age}" for age in ages for stage in "SEIRV"]},
        "parameters": {"beta": 0.35, "s": 0.2, "g": 0.1, "v": 1e-5, "ageing": classes / 25_550},
        "initial": {f"S{age}": 250 for age in ages} | {"I0": 10},
        "transitions": moves,
    }
