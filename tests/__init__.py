import os

# The tests themselves fill the cores, so each keeps to one unless it asks for `workers`.
# This comes before NumPy loads.
for variable in ("LOKY_MAX_CPU_COUNT", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
