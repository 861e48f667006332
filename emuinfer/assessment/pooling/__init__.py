"""The population behind some subjects, inferred from their stored draws and with no solve.

Each subject was fitted alone, under priors of its own. Pooling goes in these steps:

1. `subjects` holds a subject's draws, and the priors under which they were made.
2. `likelihoods` divides those priors out, and fits a Gaussian mixture to the likelihood.
3. `hierarchy` defines the population and samples its posterior. For each proposal, `integrals`
   integrates every subject's likelihood against the population.
4. `population` runs those steps and summarises the result, and `checks` finds what qualifies it.

Afterwards, `next_subject` turns a population into the prior of a new subject.
"""
