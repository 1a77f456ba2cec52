"""A small protocol that stands for huge work is refused, or is cheap."""

import gzip
import math
from pathlib import Path

import pytest

from drivers.schedules.runner import Runner
from drivers.schedules.sequence import Steps
from hil.config.bench import checked
from hil.core.errors import InputError
from tests.support.commands import written

HEADER = "Time / s,Current / A\n"


def steps_of(*entries, repeat=1):
    return checked(Steps, {"steps": list(entries), "repeat": repeat}, "")


def nested(levels):
    entry = "Rest for 1 s"
    for _ in range(levels):
        entry = {"repeat": 1_000_000, "steps": [entry]}
    return entry


@pytest.mark.parametrize("repeat", [1, "forever"])
@pytest.mark.parametrize("levels", [21, 60, 5000])
def test_repeats_that_are_nested_too_deep_are_refused(levels, repeat):
    with pytest.raises(InputError, match=r"^steps: repeats are nested over 20 deep"):
        steps_of(nested(levels), repeat=repeat)


def test_the_deepest_nesting_allowed_can_be_counted_and_run():
    steps = steps_of(nested(20), repeat="forever")
    assert (steps.count(), steps.step_at(10**9).text) == (math.inf, "Rest for 1 s")


def test_steps_are_found_in_order_through_repeats_and_into_an_endless_one():
    a, b, c, d = (f"Rest for {n} s" for n in range(1, 5))
    finite = {"repeat": 2, "steps": [a, {"repeat": 2, "steps": [b, c]}]}
    steps = steps_of(finite, {"repeat": "forever", "steps": [d, a]}, b)
    assert [steps.step_at(n).text for n in range(15)] == [a, b, c, b, c] * 2 + [d, a, d, a, d]
    assert (steps_of(finite).count(), steps_of(finite).step_at(10)) == (10, None)


def test_continuing_a_written_out_protocol_does_not_count_its_entries_again(monkeypatch):
    counted, count = [], Steps.count
    steps = steps_of(*({"steps": [f"Rest for {n + 1} s"]} for n in range(500)))
    before, after = Runner(steps, None, 5), Runner(steps, None, 5)
    for index in range(499):
        before.position = before.position.after(steps.step_at(index))
    monkeypatch.setattr(Steps, "count", lambda self: counted.append(1) or count(self))
    assert after.go_on_from(before.progress())
    assert (after.step.text, len(counted) <= 2 * 500) == ("Rest for 500 s", True)


def test_a_compressed_profile_is_held_to_its_unpacked_size():
    rows = "".join(f"{n},1.000000000000000\n" for n in range(50_000))
    packed = gzip.compress((HEADER + rows).encode())
    Path("drive.csv.gz").write_bytes(packed)
    assert steps_of("Run drive.csv.gz").step_at(0).duration_s == 50_000
    Path("drive.csv.gz").write_bytes(packed * 100)
    with pytest.raises(InputError, match="over 20 MB unpacked, which is too large for a profile"):
        steps_of("Run drive.csv.gz")


def test_a_profile_is_read_once_however_it_is_named_and_again_when_it_has_changed():
    written(Path("drive.csv"), HEADER + "0,1\n1,2\n")
    Path("other").mkdir()
    steps = steps_of(*["Run drive.csv", "Run other/../drive.csv for 5 s"] * 500)
    assert len({step.profile for step in steps.written()}) == 1
    written(Path("drive.csv"), HEADER + "0,1\n1,2.5\n")
    assert steps_of("Run drive.csv").step_at(0).profile.most_a == 2.5
