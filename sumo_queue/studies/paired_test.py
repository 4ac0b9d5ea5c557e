"""The paired t-test on replications that share their seeds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

Verdict = Literal["better", "unclear", "worse"]


@dataclass(frozen=True)
class PairedTest:
    """The mean of (new − present) over the seeds. With one seed there is no interval, t or p."""

    mean: float
    confidence: float
    low: float | None = None
    high: float | None = None
    #: None also when every seed gives the same difference.
    t: float | None = None
    #: Two-sided, and not corrected for the number of plans.
    p_value: float | None = None

    @property
    def verdict(self) -> Verdict:
        """Lower is better."""
        if self.low is None or self.high is None or self.low <= 0 <= self.high:
            return "unclear"
        return "better" if self.high < 0 else "worse"


def paired_test(present: Sequence[float], new: Sequence[float], confidence: float = 0.95) -> PairedTest:
    """d̄ ± t(n − 1) s/√n, for the differences d.

    `scipy.stats.ttest_rel` gives the same figures, but it has none for differences without spread, which
    every scenario without randomness produces, and `scipy.stats` is slow to import.
    """
    differences = np.subtract(new, present, dtype=float)
    # Sums taken in another order differ in the last bits, and that is no evidence.
    differences[np.abs(differences) < 1e-9] = 0.0
    mean, n = float(differences.mean()), len(differences)
    if n < 2:
        return PairedTest(mean, confidence)
    if np.ptp(differences) < 1e-9:
        return PairedTest(mean, confidence, mean, mean, p_value=float(mean == 0))
    error = float(differences.std(ddof=1)) / math.sqrt(n)
    margin = error * float(special.stdtrit(n - 1, (1 + confidence) / 2))
    t = mean / error
    p_value = 2 * float(special.stdtr(n - 1, -abs(t)))
    return PairedTest(mean, confidence, mean - margin, mean + margin, t, p_value)
