"""What the simulator raises."""


class SimulationError(Exception):
    """The cell cannot be simulated, or no further. The message says why."""
