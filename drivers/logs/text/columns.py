"""Which column of a log holds which quantity, and in what unit."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain

from drivers.gauge_units import FIELDS
from drivers.logs.text.header_words import is_ambient, is_of_the_cell, is_plain_reading, resemblance, words_of
from drivers.logs.text.units import key_of, spellings, unit_in

READINGS = ("time_s", "current_a", "voltage_v", "temperature_c", "expansion_um")
BDF_HEADERS = ("Test Time / s", "Current / A", "Voltage / V", "Surface Temperature / degC", "Expansion / um")
GAUGE_QUANTITIES = tuple(FIELDS.values())
"""A log's gauge is one of these. Whichever it is, it takes the place of the expansion."""
# A reference electrode's reading is kept apart from the others, as no observer may see it.
ANODE, ANODE_HEADER = "anode_v", "Anode Potential / V"
NET_CHARGE_HEADER = "Net Capacity / Ah"
STEP_TIMES = ("steptime", "stepduration", "relativetime", "tstep", "timeinstep")
AMBIENTS = (
    "ambienttemperature",
    "ambienttemp",
    "environmenttemperature",
    "chambertemperature",
    "tenv",
    "evtemp",
)
# Counters that rise on charge and fall on discharge, that count one direction, and that count either.
NET_COUNTERS = ("netcapacity", "qqo", "ahaccu", "ah")
CHARGE_COUNTERS = ("chargecapacity", "chargingcapacity", "chgcap")
DISCHARGE_COUNTERS = ("dischargecapacity", "dischargingcapacity", "dchgcap")
_ANY_COUNTERS = (
    "capacity",
    "stepcumulativecapacity",
    "cumulativecapacity",
    "stepcapacity",
    "cap",
    "qchargedischarge",
)

# The keys of the headers that can hold each quantity, less their units, best first.
_NAMES = {
    "time_s": "testtime totaltime cumulativetime runtime progtime programtime programduration elapsedtime "
    f"elapsed 总时间 测试时间 test time t 时间 {' '.join(STEP_TIMES)}",
    "current_a": "current cellcurrent batterycurrent currentmeasured cur i 电流",
    "voltage_v": "voltage cellvoltage batteryvoltage terminalvoltage voltagemeasured ecell eweece ewe "
    "potential vol u v 电压",
    "temperature_c": "surfacetemperature surfacetemperaturet1 celltemperature batterytemperature "
    "temperaturet1 temperature temperaturemeasured temp logtempmid temperature1 temp1 auxtemperature "
    "auxtemperature1 auxtemp t1 logtemp logtemp001 logtemppositive 温度 temperaturet2 temperature2 temp2 "
    f"auxtemperature2 t2 {' '.join(AMBIENTS)}",
    "expansion_um": "expansion thicknesschange thickness displacement swelling dilation ldcsensor counts",
    "force_n": "force cellforce appliedforce stackforce loadcell 力",
    "pressure_pa": "appliedpressure surfacepressure stackpressure cellpressure contactpressure pressure",
    ANODE: "anodepotential anodepotentialvsli anodepotentialvslili anodepotentialvsref anodevoltage "
    "negativeelectrodepotential negativeelectrodevoltage negativepotential anodevsli anodevslili anodevsref "
    "anodevsreference eanode uanode vanode anode 负极电位 负极电压",
    "date": "unixtime datetime dateandtime datetimeisostring dpttime absolutetime realtime systime "
    "systemtime timestamp epoch epochtime walltime date 绝对时间 日期",
    "state": "md mode state status steptype stepname command direction 工步类型 状态",
    "step": "stepcount stepindex stepid stepnumber step ns",
    "step_time_s": " ".join((*STEP_TIMES, "step")),
    "charge_ah": " ".join(NET_COUNTERS + _ANY_COUNTERS + CHARGE_COUNTERS + DISCHARGE_COUNTERS),
}
_UNITS_AS_NAMES = {
    "current_a": {"amps": "A", "mamps": "mA"},
    "voltage_v": {"volts": "V"},
    "time_s": {"seconds": "s"},
    "charge_ah": {"amphr": "Ah", "mamphr": "mAh", "ahaccu": "Ah", "ahstep": "Ah"},
}


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str | None
    name: str = ""
    gauge: str = "expansion_um"
    """Of a gauge's column: which of `GAUGE_QUANTITIES` it holds."""


def _meanings() -> dict[str, list[tuple[str, int, str, str | None]]]:
    meanings = defaultdict(list)
    for quantity, names in _NAMES.items():
        for rank, name in enumerate(names.split()):
            for spelling, unit in spellings(quantity).items():
                for key in {name + spelling, f"{name}in{spelling}" if unit else name + spelling}:
                    meanings[key].append((quantity, rank, name, unit))
        for name, unit in _UNITS_AS_NAMES.get(quantity, {}).items():
            meanings[name].insert(0, (quantity, 1, name, unit))
    del meanings["t"], meanings["test"]  # too vague without a unit
    meanings["step"] = [meaning for meaning in meanings["step"] if meaning[0] == "step"]
    meanings["steps"] = []  # a count, where "Step (Sec)" is a time
    return dict(meanings)


_MEANINGS = _meanings()
_GAMRY = {"t": "time", "vf": "voltage", "im": "current"}


def find_columns(
    headers: list[str], named: Mapping[str, str], usual_gauge: str = "expansion_um"
) -> dict[str, list[Column]]:
    """For each quantity that is there, the columns that may hold it, best first."""
    # Between bars, BioLogic writes the amplitudes of an impedance test.
    keys = ["" if re.match(r" *\|\w+\|", header) else key_of(header) for header in headers]
    if {"pt", *_GAMRY} <= set(keys):
        keys = [_GAMRY.get(key, key) for key in keys]
    ranked = defaultdict[str, list[tuple[float, Column]]](list)
    for index, key in enumerate(keys):
        if key == "anodepotentialv" and "anodepotentialvsd" in keys:
            continue  # our own estimate, in a file that `export` wrote
        for quantity, rank, name, unit in _MEANINGS.get(key, ()):
            ranked[quantity].append((rank, Column(index, headers[index].strip(), unit, name)))
        if key not in _MEANINGS and (guess := _guessed(index, headers[index].strip())):
            ranked[guess[0]].append(guess[1:])
    known = {q: [column for _, column in sorted(pairs, key=lambda p: p[0])] for q, pairs in ranked.items()}
    chosen = {}
    for quantity, wanted in named.items():
        by_index = {column.index: column for column in reversed(known.get(quantity, []))}
        chosen[quantity] = [
            by_index.get(i) or Column(i, headers[i].strip(), unit_in(headers[i], quantity))
            for i in positions_of(wanted, headers)
        ]
    taken = {column.index for columns in chosen.values() for column in columns}
    found = {q: [column for column in columns if column.index not in taken] for q, columns in known.items()}
    found |= chosen
    gauges = {
        q: [replace(column, gauge=q) for column in found.pop(q, [])]
        for q in (usual_gauge, *GAUGE_QUANTITIES)
        if q in found
    }
    if asked := [q for q in GAUGE_QUANTITIES if named.get(q, "none") != "none"]:
        found["expansion_um"] = gauges[asked[0]]
    elif named.get("expansion_um") != "none":  # a column with a unit comes before any without
        found["expansion_um"] = sorted(chain(*gauges.values()), key=lambda column: not column.unit)
    return {quantity: columns for quantity, columns in found.items() if columns}


def _guessed(index: int, header: str) -> tuple[str, float, Column] | None:
    """The quantity, rank and column for a header that is not listed, but whose words leave no doubt."""
    resembled, words = resemblance(header), words_of(header)
    if resembled not in _NAMES or not is_plain_reading(words):
        return None
    unit, names = unit_in(header, resembled), _NAMES[resembled].split()
    if resembled in GAUGE_QUANTITIES:
        is_plain = unit and not (
            is_ambient(words) or re.search("strain|stress|baro|atmos|gas|vacuum|weight", words)
        )
        return (resembled, len(names), Column(index, header, unit)) if is_plain else None
    if is_ambient(words) or re.search("clamp|fixture|holder|夹具", words):
        return resembled, len(names), Column(index, header, unit, AMBIENTS[0])
    # The cell's own comes before a bare "Temperature", and any other probe after it.
    rank = names.index("temperaturet1" if is_of_the_cell(words) else AMBIENTS[0]) - 0.5
    return (resembled, rank, Column(index, header, unit)) if unit or is_of_the_cell(words) else None


def positions_of(wanted: str, headers: list[str]) -> list[int]:
    if wanted.isdecimal():
        return [i for i in range(len(headers)) if str(i + 1) == wanted]
    exact = [i for i, header in enumerate(headers) if header.strip() == wanted.strip()]
    key = key_of(wanted)
    return exact or [
        i for i, header in enumerate(headers) if key not in ("", "none") and key_of(header) == key
    ]
