"""Up to what R0 can testing and culling end the infection? Published: about 1.4."""

import pandas as pd
from common import Experiment, panels
from scipy.optimize import brentq

import leishsim as ls

PUBLISHED = 1.4  # doi:10.1371/journal.pntd.0002355
STAGES = ("Lc", "Nc", "Mc", "Hc")
# Sensitivity by stage, then specificity. The sources are in examples/culling.toml; the rapid
# test's are those of SciELO S0037-86822019000100680, and a less favourable study's.
TESTS = {
    "ELISA": ((0.63, 0.918, 0.96, 0.96), 0.8375),
    "Rapid test, favourable study": ((0.958,) * 4, 1.0),
    "Rapid test, other study": ((0.89,) * 4, 0.7),
}
TESTS_A_YEAR = [0.125, 0.25, 0.5, 0.7, 1, 1.5, 2]
CULLING = """
    extends = "field-town"

    [[controls]]
    kind = "culling"
    rate = "0.7 / 365.25"
    sensitivity = { Lc = 1, Nc = 1, Mc = 1, Hc = 1 }
    specificity = 1
    delay = "80 days"
"""


def limit(culling: ls.Scenario, test: str, frequency: float) -> dict[str, object]:
    """The sandfly density at which culling just holds R0 to 1, and R0 there without it."""
    sensitivities, specificity = TESTS[test]
    programme = culling.with_values(
        culling_rate=frequency / 365.25,
        culling_specificity=specificity,
        **{
            f"culling_sensitivity_{stage}": x
            for stage, x in zip(STAGES, sensitivities, strict=True)
        },
    )
    density = brentq(
        lambda m: ls.analyze(programme.with_values(sandflies_per_dog=m)).r0 - 1, 0.1, 100, rtol=1e-5
    )
    uncontrolled = ls.analyze(programme.with_values(sandflies_per_dog=density, culling_rate=0))
    return {
        "test": test,
        "tests_per_dog_a_year": frequency,
        "r0_cycle_limit": uncontrolled.r0_cycle,
        "r0_limit": uncontrolled.r0,
        "published": PUBLISHED,
    }


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    culling = experiment.scenario("culling", CULLING)
    tests, frequencies = (["ELISA"], [0.25, 1]) if experiment.quick else (TESTS, TESTS_A_YEAR)
    table = pd.DataFrame(
        limit(culling, test, frequency) for test in tests for frequency in frequencies
    )
    experiment.table("culling_limit", table)

    figure, (ax,) = panels(1)
    for test, rows in table.groupby("test", sort=False):
        ax.plot(rows["tests_per_dog_a_year"], rows["r0_cycle_limit"], "o-", label=test)
    ax.axhline(PUBLISHED, color="grey", linestyle="--", label="Published")
    ax.axhline(
        ls.analyze(ls.load("field-town")).r0_cycle,
        color="black",
        linestyle=":",
        label="field-town's R0",
    )
    ax.set(
        xlabel="Tests for each dog in a year",
        ylabel="Highest R0 that culling can end\n(host to host)",
        ylim=(1, None),
    )
    ax.legend(frameon=False, fontsize=8)
    experiment.figure("culling_limit", figure)


if __name__ == "__main__":
    main()
