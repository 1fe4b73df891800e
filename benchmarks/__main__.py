"""`python -m benchmarks`: prints each figure beside its target, as a Markdown table."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

from benchmarks import agents, commands, ensembles, filters, places, tau_leaping
from benchmarks.agreement import DisagreementError
from benchmarks.figures import Figure, as_markdown
from benchmarks.machine import describe_machine

PARTS: dict[str, Callable[[bool], list[Figure]]] = {
    "peers": ensembles.against_peers,
    "single": ensembles.single_runs,
    "leap": tau_leaping.in_a_real_town,
    "cores": ensembles.on_two_cores,
    "mesa": agents.against_daily_steps,
    "traits": agents.with_traits,
    "sandflies": commands.many_agents,
    "million": commands.many_replicates,
    "commands": commands.everyday_commands,
    "town": commands.town_commands,
    "large": commands.on_large_models,
    "places": places.linked_places,
    "filter": filters.on_consett,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of: {', '.join(PARTS)}.")
    parser.add_argument("--only", action="append", default=[], metavar="PART", help="The same.")
    parser.add_argument("--quick", action="store_true", help="Tiny sizes, to check that it works.")
    parser.add_argument("--reports", type=Path, metavar="FILE", help="For filter: week,cases.")
    asked = parser.parse_args()
    parts = asked.parts + asked.only
    for part in set(parts) - set(PARTS):
        parser.error(f"there is no part '{part}'. Choose from: {', '.join(PARTS)}.")
    measures = PARTS | {"filter": partial(filters.on_consett, file=asked.reports)}
    figures: list[Figure] = []
    failures = []
    for part in parts or PARTS:
        print(f"Measuring: {part}", end="", file=sys.stderr, flush=True)
        started = perf_counter()
        try:
            figures += measures[part](asked.quick)
        except (DisagreementError, commands.CommandError) as error:
            failures.append(f"error: {error}")
        print(f", {perf_counter() - started:.0f} s", file=sys.stderr)
    print(describe_machine(), as_markdown(figures, judged=not asked.quick), sep="\n\n")
    if asked.quick:
        print("\nThese are --quick sizes, so the figures measure nothing.")
    sys.exit("\n".join(failures) or 0)


if __name__ == "__main__":
    main()
