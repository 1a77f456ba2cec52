"""The cyclers' text formats in the data folder."""

TEXT_EXPORTS = (
    *("arbin.csv", "basytec.txt", "bdf_time_steps_back.csv", "bdf_unsigned_current.csv", "biologic.txt"),
    *("biologic_dates.txt", "digatron.csv", "maccor.070", "maccor_unsigned.txt", "neware.csv", "novonix.csv"),
)
