"""Gillespie's direct method in C, written for one model: the stand-in for compiled simulators."""

import ctypes
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import sympy

import leishsim as ls
from benchmarks.reactions import total_rates
from benchmarks.rounds import Sample, Simulator

_SOURCE = Template("""
#include <math.h>
#include <stdint.h>

/* Blackman and Vigna's xoshiro256+, as a number strictly between 0 and 1. */
static inline double uniform(uint64_t *s) {
    uint64_t word = s[0] + s[3], shifted = s[1] << 17;
    s[2] ^= s[0]; s[3] ^= s[1]; s[1] ^= s[2]; s[0] ^= s[3]; s[2] ^= shifted;
    s[3] = s[3] << 45 | s[3] >> 19;
    return ((int64_t)(word >> 12) + 0.5) * 0x1p-52;
}

#define SET(j, value) { double now = value; total += now - rate[j]; rate[j] = now; }

int64_t simulate(int64_t runs, const uint64_t *seed, const double *times, double *out) {
    uint64_t s[4] = {seed[0], seed[1], seed[2], seed[3]};
    int64_t events = 0;
    while (runs--) {
        double x[] = {$start}, rate[$reactions] = {0}, total = 0, time = 0;
        $every_rate
        for (int row = 0;; events++) {
            time = total > 0 ? time - log(uniform(s)) / total : INFINITY;
            for (; row < $rows && times[row] < time; row++)
                for (int i = 0; i < $compartments; i++) *out++ = x[i];
            if (row == $rows) break;
            double point = uniform(s) * total;
            $choices
        }
    }
    return events;
}
""")


def plain_loop(scenario: ls.Scenario) -> Simulator:
    compiler = shutil.which("cc")
    if compiler is None:
        sys.exit("error: The plain loop needs a C compiler, as `cc`.")
    with TemporaryDirectory() as folder:
        source, library = Path(folder, "loop.c"), Path(folder, "loop.so")
        source.write_text(_source(scenario), encoding="utf-8")
        flags = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
        subprocess.run([compiler, *flags, source, "-o", library, "-lm"], check=True)
        run = ctypes.CDLL(str(library)).simulate
    run.restype, run.argtypes = ctypes.c_int64, [ctypes.c_int64, *[ctypes.c_void_p] * 3]
    times = np.array(scenario.times, float)

    def simulate(replicates: int, seed: int) -> Sample:
        state = np.random.SeedSequence(seed).generate_state(4, np.uint64)
        paths = np.empty((replicates, len(times), len(scenario.compartments)))
        started = perf_counter()
        events = run(replicates, state.ctypes.data, times.ctypes.data, paths.ctypes.data)
        return Sample(perf_counter() - started, paths, events)

    return simulate


def _source(scenario: ls.Scenario) -> str:
    """The commonest events are tried first, and each updates only the rates that it changes."""
    start = {sympy.Symbol(name): count for name, count in scenario.initial_counts.items()}
    cells = {name: sympy.Symbol(f"x[{at}]") for at, name in enumerate(scenario.compartments)}
    reactions = sorted(total_rates(scenario).items(), key=lambda pair: -pair[1].subs(start))
    in_cells = {sympy.Symbol(name): cell for name, cell in cells.items()}
    rates = [rate.xreplace(in_cells) for _, rate in reactions]
    updates = [f"SET({at}, {sympy.ccode(rate)})" for at, rate in enumerate(rates)]
    choices = []
    for at, (ends, _) in enumerate(reactions):
        changes = {cells[name]: sign for name, sign in zip(ends, (-1, 1), strict=True) if name}
        after = {cell: cell + sign for cell, sign in changes.items()}
        body = [f"{cell} += {sign};" for cell, sign in changes.items()]
        body += [x for x, rate in zip(updates, rates, strict=True) if rate.xreplace(after) != rate]
        choices.append(f"if ((point -= rate[{at}]) < 0) {{ {' '.join(body)} continue; }}")
    return _SOURCE.substitute(
        start=", ".join(map(str, start.values())),
        reactions=len(rates),
        rows=len(scenario.times),
        compartments=len(cells),
        every_rate="\n".join(updates),
        choices="\n".join(choices),
    )
