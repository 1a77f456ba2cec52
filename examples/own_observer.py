"""An observer of your own, which only counts charge: swellbench replay LOG --observer own_observer:Counter"""


class Counter:
    def __init__(self, cell, soc=0.5):
        self.capacity_as, self.soc, self.time_s = 3600 * cell.nominal_capacity_ah, soc, None

    def step(self, sample):
        if sample.current_a is None:  # any reading may be missing
            return {"soc": self.soc, "quality": "degraded"}
        if self.time_s is not None:
            self.soc += sample.current_a * (sample.time_s - self.time_s) / self.capacity_as
        self.time_s = sample.time_s
        return {"soc": self.soc}
