"""A survey's strata and primary sampling units (PSUs), and the variance of a total under them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from facsem.arrays import Ints, Matrix, Vector

_LEAST_EFFECTIVE_DF = 4


def student_to_normal_ratio(degrees_of_freedom: float | Vector) -> Vector:
    """Return the ratio of Student's 97.5% quantile to the normal one."""
    return np.asarray(special.stdtrit(degrees_of_freedom, 0.975) / special.ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Survey:
    """A sampling design whose PSUs are taken as drawn with replacement within each stratum."""

    description: str
    psus: Ints  # the PSU of each of the model's top-level units
    strata: Ints  # the stratum of each of those PSUs
    sizes: Ints  # each stratum's PSUs in the whole sample, of which a domain may reach only some
    degrees_of_freedom: int

    def _deviations(self, values: Matrix) -> tuple[Matrix, Matrix]:
        """Each PSU's total less its stratum's mean, and those means.

        A PSU outside the domain has a total of 0. A stratum's only PSU is compared with the mean
        of all PSUs, which errs on the side of a larger variance.
        """
        totals = np.zeros((self.strata.size, values.shape[1]))
        np.add.at(totals, self.psus, values)
        means = np.zeros((self.sizes.size, values.shape[1]))
        np.add.at(means, self.strata, totals / self.sizes[self.strata, None])
        means[self.sizes == 1] = totals.sum(axis=0) / self.sizes.sum()
        return totals - means[self.strata], means

    def covariance(self, values: Matrix) -> Matrix:
        """Return the design-based covariance of the column totals of `values`.

        It has a row for each top-level unit.
        """
        deviations, means = self._deviations(values)
        factors = self.sizes / np.maximum(self.sizes - 1, 1)
        absent = self.sizes - np.bincount(self.strata, minlength=self.sizes.size)
        inside = (deviations.T * factors[self.strata]) @ deviations
        return np.asarray(inside + (means.T * factors * absent) @ means)

    def effective_degrees_of_freedom(self, values: Matrix) -> Vector:
        """Return Satterthwaite's degrees of freedom for the variance of each column's total.

        They are the design's if the PSUs' totals are normal, and fewer if a few PSUs dominate, as
        under very unequal weights: a sample variance of kurtosis k has 2 / (k - 1) times as many.
        """
        has_values = np.bincount(self.psus, values.any(axis=1), self.strata.size) > 0
        squares, df = self._deviations(values)[0][has_values] ** 2, self.degrees_of_freedom
        with np.errstate(all="ignore"):
            kurtosis = len(squares) * np.sum(squares**2, axis=0) / np.sum(squares, axis=0) ** 2
        found = 2 * df / (np.fmax(kurtosis, 3) - 1)
        return np.asarray(np.maximum(found, min(df, _LEAST_EFFECTIVE_DF)))
