"""How does fade-out change when some dogs attract far more bites than others?"""

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

SPREADS = [0, 0.5, 1, 1.5, 2]
R0 = 2.5
PLACE = """
    extends = "dye"
    scale = 0.2
    traits.attractiveness.dog = {{ cv = {spread} }}
"""


def measure(
    experiment: Experiment, spread: float, same_r0: bool, replicates: int
) -> dict[str, object]:
    """Unequal biting multiplies R0 by 1 + CV^2. With `same_r0`, biting is reduced to cancel it."""
    place = experiment.scenario(f"cv-{spread}", PLACE.format(spread=spread))
    gain = 1 + spread**2
    place = place.with_values(C=place.parameters["C"] * R0 / 5.9 / (gain if same_r0 else 1))
    result = ls.fade_out(place, engine="mesa", replicates=replicates, seed=SEED)
    return {
        "held": "R0" if same_r0 else "mean biting",
        "cv": spread,
        "r0": R0 if same_r0 else R0 * gain,
        "extinct": result.extinct.value,
        "low": result.extinct.low,
        "high": result.extinct.high,
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    spreads, replicates = ([0, 2], 20) if experiment.quick else (SPREADS, 1500)
    table = pd.DataFrame(
        measure(experiment, spread, same_r0, replicates)
        for same_r0 in (False, True)
        for spread in spreads
    )
    experiment.table("unequal_biting", table)

    figure, (ax,) = panels(1)
    for held, rows in table.groupby("held", sort=False):
        ax.plot(rows["cv"], rows["extinct"], "o-", label=f"At the same {held}")
        ax.fill_between(rows["cv"], rows["low"], rows["high"], alpha=0.25)
    ax.set(
        xlabel="Coefficient of variation of attractiveness",
        ylabel="Share of runs with no infection left",
        ylim=(0, 1),
    )
    ax.set_title("One infectious dog among 200, after ten years")
    ax.legend(frameon=False)
    experiment.figure("unequal_biting", figure)


if __name__ == "__main__":
    main()
