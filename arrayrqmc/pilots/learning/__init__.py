"""Learn V, the probability or the payoff still to come from each state, and its steering.

`learn` chooses the way. All of them see the model only through a `prober`, whose `valuation` says
what a move is worth. For a mean, a `lookout` first finds how large the payoffs are, by the kernels
of `lookout_loop`.

A discrete chain with few states is solved exactly, by `enumeration` and its `linear_systems`.
`bisection` finds the outcomes of each of its steps, unless rates give its `transitions`. A
continuous chain of one coordinate is solved on a grid, by `quadrature`.

Any other goes through `rounds`. In each, one of the `tryouts` leaves a sample of its `visits`, and
the `learner` improves on what it has. It sends `rollouts` from those states, made of `probes`, and
fits V to them (`values`). Then it fits the `steering` to V, with the `modes` of a step that is
taken once, and an `atlas` of the outcomes of a discrete one. A chain from rates has its
`tilting` instead. These fits are the `training` of a
network, on `inputs` chosen for the sample. So is that of the sort `keys` for a mean.
"""
