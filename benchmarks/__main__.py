"""`python -m benchmarks`: prints each figure beside its target, as a Markdown table."""

import argparse
import sys

from benchmarks import agents, commands, ensembles
from benchmarks.agreement import DisagreementError
from benchmarks.figures import Figure, as_markdown
from benchmarks.machine import describe_machine

PARTS = {
    "peers": ensembles.against_peers,
    "cores": ensembles.on_two_cores,
    "mesa": agents.against_daily_steps,
    "traits": agents.with_traits,
    "sandflies": commands.many_agents,
    "million": commands.many_replicates,
    "commands": commands.everyday_commands,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS, help="Run one part. Repeatable.")
    parser.add_argument("--quick", action="store_true", help="Tiny sizes, to check that it works.")
    asked = parser.parse_args()
    figures: list[Figure] = []
    failures = []
    for part in asked.only or PARTS:
        print(f"Measuring: {part}", file=sys.stderr)
        try:
            figures += PARTS[part](asked.quick)
        except DisagreementError as error:
            failures.append(f"error: {error}")
    print(describe_machine(), as_markdown(figures, judged=not asked.quick), sep="\n\n")
    if asked.quick:
        print("\nThese are --quick sizes, so the figures measure nothing.")
    sys.exit("\n".join(failures) or 0)


if __name__ == "__main__":
    main()
