"""One step of other battery tools, in µs. Each charges or discharges its own cell at 1 Hz."""

import os
import time
import warnings

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


def _mean_us(step, steps):
    for index in range(5):  # the first ones build and compile
        step(index)
    began_s = time.perf_counter()
    for index in range(5, 5 + steps):
        step(index)
    return 1e6 * (time.perf_counter() - began_s) / steps


def progpy_filter_us(steps=500):
    from progpy.models import BatteryElectroChemEOD
    from progpy.state_estimators import UnscentedKalmanFilter

    model = BatteryElectroChemEOD(process_noise=0)
    state, load, outputs = model.initialize(), model.InputContainer({"i": 2.0}), []
    with warnings.catch_warnings(action="ignore"):
        estimator = UnscentedKalmanFilter(model, model.initialize())
        for _ in range(steps + 5):
            state = model.next_state(state, load, 1.0)
            outputs.append(model.output(state))
        return _mean_us(lambda index: estimator.estimate(index + 1.0, load, outputs[index]), steps)


def thevenin_prediction_us(steps=2000):
    import thevenin

    with warnings.catch_warnings(action="ignore"):  # that these are its default parameters
        model = thevenin.Prediction()
    states = [thevenin.TransientState(soc=0.9, T_cell=300.0, hyst=0.0, eta_j=[0.0])]
    return _mean_us(lambda _: states.append(model.take_step(states.pop(), 10.0, 1.0)), steps)


def pybamm_step_us(steps=500):
    import pybamm

    simulation = pybamm.Simulation(pybamm.lithium_ion.SPMe())
    return _mean_us(lambda _: simulation.step(1.0, save=False)["Voltage [V]"].entries[-1], steps)
