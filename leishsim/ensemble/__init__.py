"""Many runs on any engine: batches, cores, clusters, checkpoints, and their results."""
