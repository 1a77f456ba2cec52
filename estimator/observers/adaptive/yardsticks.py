"""The sizes that several parts of the observer judge by. One that a single part uses stands in that part."""

SURE_SDS = 3.0  # what is further off than this is no chance
SETTLING_S = 60.0  # a change that lasts this long is real, and a cell's temperature hardly moves in less
RESTING_C_RATE = 0.05
DAY_H = 24.0  # a day of rest changes a cell as much as one capacity of throughput
TRACE = 1e-18  # in place of a variance of 0, which would make a covariance singular

# The error budget of a cell that fits well, from the residuals against a full-order model. A misfit is a
# multiple of it.
VOLTAGE_ERROR_V, STOICHIOMETRY_ERROR, SWING_ERROR = 1e-3, 1e-3, 2e-3
OVERPOTENTIAL_ERROR, DIFFUSION_ERROR = 0.03, 0.05
GOOD_RESIDUAL_V = 2.5e-3  # what those leave in the voltage, all together
USUAL_MISFIT = 3.0  # of a real cell, which is assumed until a fit has seen enough to show its own
