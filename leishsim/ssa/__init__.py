"""The agents' process on counts alone, compiled, with many replicates stepped side by side.

`kernel` is generated for each model and takes one exact step in every lane of a vector at once.
`single` is its twin for one lane, which uses `dependencies`: it serves a few runs and large models.
`driver` is the same for all models. It serves each lane that the kernel has paused: it records the
state, fires campaigns, and starts the next replicate. They share the rows of `layout`.

Linked places have a kernel and a driver of their own, which `linked` joins. That kernel works on
the row of one place, and the driver makes its `choices` of place at a cost that hardly grows.
"""
