"""`leishsim compare`."""

from __future__ import annotations

import leishsim as ls
from leishsim.cli import options
from leishsim.cli.options import option
from leishsim.cli.status import Concluded, Status
from leishsim.cli.verb import Job, verb
from leishsim.messages import N_

_STATUS = {"agree": Status.DONE, "differ": Status.DIFFER, "inconclusive": Status.INCONCLUSIVE}


@verb(
    N_(
        "Check that the individuals converge to the ODE.\n\nExits with 0 for agree, 1 for "
        "differ and 3 for inconclusive."
    ),
    without=("max_events",),
)
def compare(
    job: Job,
    against: str | None = option(
        "SCENARIO", N_("Take the ODE from this scenario. --set does not change it.")
    ),
    tolerance: str = option(
        "SHARE", N_("The largest gap that counts as agreement."), default="0.05"
    ),
    checks: list[str] | None = option(
        "NAME",
        N_("Only trajectory, equilibrium, variance, threshold or engines. Repeatable."),
        "--check",
    ),
    replicates: int | None = option(
        "N", N_("Runs in each ensemble. Default: enough for the tolerance.")
    ),
) -> None:
    comparison = job.run(
        ls.cross_check,
        against=None if against is None else ls.load(against),
        tolerance=options.share(tolerance, "--tolerance"),
        checks=checks,
        replicates=replicates,
    )
    raise Concluded(_STATUS[comparison.verdict])
