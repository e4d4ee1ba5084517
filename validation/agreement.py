"""The rule by which two samplers' summaries of one parameter agree.

Medians may differ by four standard errors of their difference, plus a tenth of a posterior SD.
SDs may differ, as a log ratio, by four standard errors plus 0.1. The standard errors are those
of a normal posterior, from both samplers' effective sizes. The tenth is for differences of order
1/n between formulations of one model, which enough draws would always detect.
"""

import math
from typing import NamedTuple

STANDARD_ERRORS = 4
SLACK = 0.1


class Estimate(NamedTuple):
    median: float
    sd: float
    effective_size: float
    rounding: float = 0.0  # the most by which printing changed the median and the SD

    @classmethod
    def of_interval(
        cls, median: float, lower: float, upper: float, effective_size: float, rounding: float = 0.0
    ) -> "Estimate":
        """The SD is a normal's with this 95% interval, since a heavy tail's own never settles."""
        return cls(median, (upper - lower) / (2 * 1.96), effective_size, rounding)


def discrepancy(one: Estimate, other: Estimate, slack: float = SLACK) -> float:
    """The larger of the medians' and the SDs' gaps, as a multiple of what the rule allows."""
    rounding = one.rounding + other.rounding
    narrow, wide = sorted((one.sd, other.sd))
    median_error = math.sqrt(
        math.pi / 2 * (one.sd**2 / one.effective_size + other.sd**2 / other.effective_size)
    )
    log_sd_error = math.sqrt((1 / one.effective_size + 1 / other.effective_size) / 2)
    median_gap = max(abs(one.median - other.median) - rounding, 0)
    log_sd_gap = max(math.log(wide / (narrow + rounding)), 0)
    return max(
        median_gap / (STANDARD_ERRORS * median_error + slack * narrow),
        log_sd_gap / (STANDARD_ERRORS * log_sd_error + slack),
    )
