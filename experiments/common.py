"""What every experiment shares: its options, and where its tables and figures go."""

import argparse
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import leishsim as ls

SEED = 1
# Okabe and Ito's colours, which suit readers with any common colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#1A1A1A"]


@dataclass(frozen=True)
class Experiment:
    quick: bool
    folder: Path

    @classmethod
    def from_command_line(cls, script: str, question: str | None) -> "Experiment":
        parser = argparse.ArgumentParser(description=question)
        parser.add_argument("--quick", action="store_true", help="few runs, to see that it works")
        parser.add_argument("--out", type=Path, default=Path("results", "experiments"))
        options = parser.parse_args()
        folder = options.out / Path(script).stem
        folder.mkdir(parents=True, exist_ok=True)
        return cls(options.quick, folder)

    def table(self, name: str, frame: pd.DataFrame) -> None:
        frame.to_csv(self.folder / f"{name}.csv", index=False)
        print(
            f"\n{self.folder / name}.csv",
            frame.head(40).to_string(index=False, float_format="{:.6g}".format),
            sep="\n",
        )

    def scenario(self, name: str, text: str) -> ls.Scenario:
        """Write a scenario file beside the results, so that it can be run again by hand."""
        path = self.folder / f"{name}.toml"
        path.write_text(textwrap.dedent(text).lstrip(), encoding="utf-8")
        return ls.load(path)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=60 if self.quick else 110)
        print(f"\n{self.folder / name}.png")


def panels(columns: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(min(5.2 * columns, 12), 3.6 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(rows * columns)]
    for ax in axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes
