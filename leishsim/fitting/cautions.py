"""What a reader must know before trusting a fit."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from leishsim.fitting.inference import Inference

_POOR_FIT = 0.01
_LARGE_DISPERSION = 0.25  # errors of half the count and more


def cautions(found: Inference) -> Iterator[str]:
    search, best = found.search, found.best
    law, means = search.likelihood, search.means(best.point)
    if loose := [name for name, estimate in found.estimates.items() if not estimate.identified]:
        yield (
            f"The data cannot identify {', '.join(loose)}: very different values fit about as "
            "well, so the best one means little. Fix some from other knowledge, or add data."
        )
    freedom = len(law.counts) - len(best.point)
    deviance = float(np.sum(law.residuals(means, 0.0) ** 2))
    if law.is_poisson and freedom > 0 and special.chdtrc(freedom, deviance) < _POOR_FIT:
        yield (
            f"The counts vary {deviance / freedom:.3g} times as much as Poisson allows, so these "
            "intervals are too narrow. Use `--likelihood negative-binomial`."
        )
    if best.dispersion > _LARGE_DISPERSION:
        yield (
            f"The counts differ from the fit by about {100 * best.dispersion**0.5:.0f} %, beyond "
            "chance. The model may not describe this place."
        )
    if len(found.optima) > 1 and sum(x.misfit < best.misfit + 0.5 for x in found.optima) < 2:
        yield "No two starts found the best fit, so there may be a better one. Raise `--starts`."
    if search.unknowns.base.traits:
        yield "The fit is of the ODE, which leaves out the individuals' traits."
    yield "The intervals take the model, and every number that was not estimated, as right."
