"""How does linking change the persistence of infection among villages too small to keep it?"""

import pandas as pd
from common import SEED, Experiment, panels

import leishsim as ls

VILLAGES, YEARS = 10, 50
# Six dogs, as near as whole numbers come to the endemic state of `dye`.
START = "S = 1, I = 2, R = 3"
LINKS = {
    "move": 'population = "dog"\nrate = 0',
    "contact": 'transition = "infection"\nshare = 0',
}
# Moves of each dog in a year; and the share of exposure that is in other villages.
STRENGTHS = [0, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.3]


def villages(experiment: Experiment, kind: str) -> ls.Scenario:
    rows = ",\n".join(f'{{ name = "village {n + 1}", {START} }}' for n in range(VILLAGES))
    head = f'extends = "dye"\nuntil = "{YEARS} years"\nplaces.rows = [\n{rows}\n]\n'
    return experiment.scenario(kind, f'{head}\n[[links]]\nkind = "{kind}"\n{LINKS[kind]}\n')


def measure(experiment: Experiment, kind: str, strength: float, runs: int) -> dict[str, object]:
    number = {"move_rate": strength / 12} if kind == "move" else {"contact_share": strength}
    result = ls.fade_out(
        villages(experiment, kind).with_values(**number), replicates=runs, seed=SEED
    )
    gone, village = result.extinct, result.by_place.mean
    row = {"link": kind, "strength": strength}
    for name, x in {
        "persists": ls.Estimate(1 - gone.value, 1 - gone.high, 1 - gone.low),
        "time_free": village.infection_free_share,
        "reintroductions": village.reintroductions,
    }.items():
        row |= {name: x.value, f"{name}_low": x.low, f"{name}_high": x.high}
    return row


def main() -> None:
    experiment = Experiment.from_command_line(__file__, __doc__)
    step, runs = (6, 50) if experiment.quick else (1, 2000)
    table = pd.DataFrame(
        measure(experiment, kind, strength, runs)
        for kind in LINKS
        for strength in STRENGTHS[::step]
    )
    experiment.table("linked_villages", table)

    figure, axes = panels(3)
    titles = {
        "persists": f"Probability that infection lasts {YEARS} years",
        "time_free": "Share of the time that a village is free",
        "reintroductions": "Reintroductions in each village",
    }
    labels = {"move": "Moves of each dog in a year", "contact": "Share of exposure elsewhere"}
    for ax, (name, title) in zip(axes, titles.items(), strict=True):
        for kind, rows in table.groupby("link", sort=False):
            ax.plot(rows["strength"], rows[name], "o-", markersize=4, label=labels[kind])
            ax.fill_between(rows["strength"], rows[f"{name}_low"], rows[f"{name}_high"], alpha=0.25)
        ax.set_xscale("symlog", linthresh=0.001, linscale=0.5)
        ax.set_xticks([0, 0.001, 0.01, 0.1], ["0", "0.001", "0.01", "0.1"])
        ax.set(xlabel="Strength of the link", ylim=(0, None), xlim=(-0.0002, 0.4))
        ax.set_title(title, fontsize=11)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    experiment.figure("linked_villages", figure)


if __name__ == "__main__":
    main()
