"""CPU seconds to an answer on twelve large jobs, beside the programs that people use for them.

Each run is a new process on one core (Linux), timed from its start. facsem runs at its defaults,
with its kernels already compiled, and has answered when it says that it has converged.

The peers do not all give the same kind of answer:
  lavaan   point estimates and standard errors, by WLSMV for ordinal items and otherwise by FIML;
  mice     20 imputations at its defaults, with no check of convergence;
  jomo     20 imputations of clustered data, 100 iterations apart after 500;
  numpyro  one chain of NUTS. Its time is that of its warm-up, plus that which 400 effective draws
           of the slowest parameter take at the rate of a short run. Its priors are plain weak ones,
           and it samples the latents, unless one dimension of quadrature integrates them out.

The exit status is 1 if facsem fails to answer a job within the limit.
"""
