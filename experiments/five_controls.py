"""Which control is best in field-town? A published model ranks collars first."""

from pathlib import Path

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

EXAMPLES = Path(__file__).parent.parent / "examples"
CONTROLS = ["vaccination", "treatment", "culling", "collars", "spraying"]


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    until, replicates = ("3 months", 16) if experiment.quick else ("5 years", 2000)
    town, *controls = (
        ls.load(name).with_settings(until=until)
        for name in ["field-town", *(EXAMPLES / f"{control}.toml" for control in CONTROLS)]
    )
    result = ls.programmes(town, controls, replicates=replicates, seed=SEED)
    limit = ls.programmes(town, controls, engine="ode").to_frame()[
        ["programme", "outcome", "value"]
    ]
    table = result.to_frame().merge(limit.rename(columns={"value": "ode"}), how="left")
    experiment.table("five_controls", table[table["outcome"].isin(result.main_outcomes)])

    averted = table[table["outcome"] == "averted_human"].set_index("programme")["ode"]
    beaten = {rival: averted["collars"] > averted[rival] for rival in ("vaccination", "culling")}
    findings = pd.DataFrame(
        {"published (PMC4966914)": f"collars beat {rival}", "here, in human cases averted": holds}
        for rival, holds in beaten.items()
    )
    experiment.table("beside_the_published", findings)

    figure, axes = panels(2, 2)
    for ax, outcome in zip(axes, result.main_outcomes, strict=False):
        result.plot(outcome, ax=ax)
    experiment.figure("five_controls", figure)


if __name__ == "__main__":
    main()
