import pytest

import leishsim as ls
from benchmarks.agreement import DisagreementError, require_same_means
from benchmarks.rounds import ours


def test_the_check_on_means_passes_one_law_and_rejects_another():
    village = ls.load("village").with_settings(every=12)
    reference, same = (ours(village, "ssa")(2000, seed).paths for seed in (1, 2))
    other = ours(village.with_values(rho=0.3), "ssa")(2000, 3).paths
    require_same_means("same", same, reference, village.compartments)
    with pytest.raises(DisagreementError, match="other gives"):
        require_same_means("other", other, reference, village.compartments)
