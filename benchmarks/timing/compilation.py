"""What compiling the kernels buys: python -m benchmarks.timing.compilation"""

import os
import subprocess
import sys
import time

from benchmarks.harness.tables import print_table


def step_us():
    from estimator import ExpansionObserver, Model, Sample, load_cell

    plant, observer = Model(load_cell(), 0.1), ExpansionObserver(load_cell(), expansion_zero_um=0)
    states = [plant.step(5, 1) for _ in range(2000)]
    first, second, *samples = (
        Sample(time_s, s.current_a, s.voltage_v, s.temperature_c, s.expansion_um)
        for time_s, s in enumerate(states)
    )
    observer.step(first)
    observer.step(second)
    began_s = time.perf_counter()
    for sample in samples:
        observer.step(sample)
    return 1e6 * (time.perf_counter() - began_s) / len(samples)


def _in_new_process(disable_jit):
    command = [sys.executable, "-c", "from benchmarks.timing.compilation import step_us; print(step_us())"]
    return float(subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": disable_jit}))


if __name__ == "__main__":
    rows = [["compiled", _in_new_process("0")], ["interpreted", _in_new_process("1")]]
    print_table("One step of the expansion observer", ["Kernels", "µs"], rows)
