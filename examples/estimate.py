"""Use the estimator alone: no service, broker or event loop."""

from estimator import ExpansionObserver, Model, Sample, load_cell

cell = load_cell("umich-5ah")
observer = ExpansionObserver(cell, soc=0.3, expansion_zero_um=0)
plant = Model(cell, soc=0.1)  # stands in for your own readings

for time_s in range(10, 2401, 10):
    true = plant.step(current_a=5, duration_s=10)
    estimate = observer.step(
        Sample(time_s, true.current_a, true.voltage_v, true.temperature_c, true.expansion_um)
    )
    if time_s % 300 == 0:
        print(f"{time_s:5} s  SOC {estimate.soc:.3f} (true {true.soc:.3f})  {estimate.quality}")
