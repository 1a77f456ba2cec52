"""The code of every event that a channel can publish."""

OBSERVER_CODES = (
    *("gap", "gauge_moved", "gauge_tared", "no_expansion_data", "reading_set_aside", "state_lost"),
    *("mismatch", "mismatch_cleared", "plating_risk", "plating_risk_over", "cell_swapped"),
    *("outside_calibration", "inside_calibration", "gauge_mismatch", "gauge_mismatch_cleared"),
    *("plating_seen", "plating_unconfirmed", "unexplained_swelling", "unexplained_swelling_over"),
)
"""Those that a replay finds again."""

ENDED_BY = {
    "mismatch": "mismatch_cleared",
    "gauge_mismatch": "gauge_mismatch_cleared",
    "thermocouple_doubted": "thermocouple_believed",
    "outside_calibration": "inside_calibration",
    "unexplained_swelling": "unexplained_swelling_over",
    "plating_seen": "plating_unconfirmed",
}
"""The conditions that last from one event to another."""

CODES = (
    *OBSERVER_CODES,
    *("sensor_found", "sensor_lost", "sensor_back", "sensor_frozen", "reading_doubted", "simulated_readings"),
    *("thermocouple_doubted", "thermocouple_believed", "cooling_learnt", "clock_jumped", "baseline_moved"),
    *("trip", "trip_latched", "trip_cleared", "output_off", "output_not_off", "not_armed", "left_on"),
    *("beyond_cell_limits", "control_started", "control_failed", "step_started", "protocol_ended"),
    *(
        "step_without_estimate",
        "fast_charge_stalled",
        "protocol_restarted",
        "command_done",
        "command_refused",
    ),
    *("recording_failed", "recording_back", "messages_dropped", "bench_name_clash", "latch_not_saved"),
    *("observer_failed", "channel_failed", "alert_failed", "note"),
    *("still_stopped", "cycler_taken", "ran_unwatched", "capacity_reached", "capacity_doubted"),
    *("log_repaired", "log_doubted", "log_replaced", "messages_left_out", "observer_behind"),
)
