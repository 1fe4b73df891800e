"""Whole individuals in time steps, at a cost that does not grow with the population.

A step is split in Strang's way. Transitions with a constant hazard form a Markov `chain`, which
each individual follows exactly. Those whose hazard depends on the counts or the time act at the
middle of the step. `kernel` computes the hazards, and is generated for each model. `driver` takes
the steps, and is the same for all models.

The lanes of a vector hold replicates. With places they hold the places of one replicate instead,
and the `linked_` modules put the same parts of a step together.
"""
