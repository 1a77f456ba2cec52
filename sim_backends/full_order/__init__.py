"""PyBaMM's full-order (Doyle-Fuller-Newman) model as the simulated cell. Needs the `pybamm` extra."""

import os

# Before any module here imports PyBaMM, which would otherwise ask at the terminal whether it may report use.
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
