"""Bias and coverage at the default settings: no priors and no run controls.

    python -m validation.coverage --replications 200 --jobs 2

Each design is simulated with NumPy, in raw units, at a small and a moderate size. A line of the
table passes if all of these hold:

  Converged   No fit raises an error, and at least 90% converge. Unconverged fits are scored too.
  Bias        Each parameter's median error is within 0.25 posterior SDs, or 0.5 at the small size,
              allowing three Monte Carlo errors.
  Coverage    No parameter's 95% intervals cover less than 92.5% of the time, by an exact binomial
              test at the 0.001 level.
  Units       The first three data sets are fitted again in other units and from other origins.
              Every estimate that should not change agrees, by the rule in validation/agreement.py.
              The column gives the largest gap as a share of what that rule allows.

Each replication is written to the output folder as it ends, so that --resume can go on with a run,
add replications or designs, or print the table again. The exit status is 1 if any line fails.
"""
