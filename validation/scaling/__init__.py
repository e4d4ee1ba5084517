"""How facsem's time and memory grow, each beside its limit. It needs Linux and an idle machine.

rows, items, clusters, groups: the CPU time of a kept sweep of one chain on one core, and the most
memory that the data and the fit allocate, at one size and at ten times that. Neither may grow more
than 12 times.

cores: the median wall time of three whole fits of two chains, on one core and on two. Two must be
at least 1.7 times as fast.

--large: an ordinal factor model of a million rows by 20 items, with default settings on two cores.
It must converge within 15 minutes and 4 GB.

The exit status is 1 if a limit is missed.
"""
