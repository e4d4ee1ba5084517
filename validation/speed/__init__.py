"""Effective draws per CPU second of facsem, NumPyro and JAGS, on the same posteriors.

Each engine gets a new process on one core (Linux), and runs one chain: its start-up and warm-up,
then draws until the CPU seconds are spent or it has 40,000. The rate is the smallest bulk ESS of
the model's parameters, by ArviZ, over the CPU seconds of those draws. The time to an ESS of 400 is
the CPU time from the start of the process to the end of the warm-up, plus 400 over the rate.
Compiling a model counts; compiling facsem's kernels, once for each installation, does not.

NumPyro's models integrate out every latent that they can. JAGS's draw them, as is usual there, in
conjugate forms and with its glm module. A check of agreement is as weak as its shorter chain.

A workload is a function in ../simulations.py, a script in scripts/, a function in numpyro_models.py
and a model in jags/, all of one name. The script's labels name the parameters that are compared.
"""
