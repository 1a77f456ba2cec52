"""Use the estimator alone: no service, broker or event loop."""

from estimator import AdaptiveObserver, Ageing, Model, Sample, load_cell

cell = load_cell("umich-5ah")
observer = AdaptiveObserver(cell)
plant = Model(cell, soc=0.1, ageing=Ageing(lli=0.1, lam_neg=0.05))  # stands in for your own readings

for time_s in range(10, 2401, 10):
    true = plant.step(current_a=5, duration_s=10)
    estimate = observer.step(
        Sample(time_s, true.current_a, true.voltage_v, true.temperature_c, true.expansion_um)
    )
    if time_s % 300 == 0:
        print(f"SOC {estimate.soc:.3f} (true {true.soc:.3f}), sd {estimate.soc_sd:.3f}: {estimate.quality}")
