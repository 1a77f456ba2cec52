"""A small protocol that stands for huge work is refused, or is cheap."""

import gzip
import math
from itertools import islice
from pathlib import Path

import pytest

from drivers.schedules.position import Position
from drivers.schedules.sequence import Steps
from hil.config.bench import checked
from hil.core.errors import InputError
from tests.support.commands import written

HEADER = "Time / s,Current / A\n"


def steps_of(*entries, repeat=1):
    return checked(Steps, {"steps": list(entries), "repeat": repeat}, "")


def walked(steps, count):
    return [step for step, _ in islice(steps.walk(lambda share: False), count)]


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
    assert (steps.count, walked(steps, 99)[-1].text) == (math.inf, "Rest for 1 s")


def test_steps_are_found_in_order_through_repeats_and_into_an_endless_one():
    a, b, c, d = (f"Rest for {n} s" for n in range(1, 5))
    finite = {"repeat": 2, "steps": [a, {"repeat": 2, "steps": [b, c]}]}
    steps = steps_of(finite, {"repeat": "forever", "steps": [d, a]}, b)
    assert [step.text for step in walked(steps, 15)] == [a, b, c, b, c] * 2 + [d, a, d, a, d]
    assert (steps_of(finite).count, len(walked(steps_of(finite), 11))) == (10, 10)


def test_continuing_a_written_out_protocol_walks_each_of_its_entries_once(monkeypatch):
    walks, walk = [], Steps.walk
    steps = steps_of(*({"steps": [f"Rest for {n + 1} s"]} for n in range(500)))
    before, after = Position(steps, None), Position(steps, None)
    for _ in range(499):
        before.move_on()
    monkeypatch.setattr(Steps, "walk", lambda *args, **keys: walks.append(1) or walk(*args, **keys))
    assert after.go_on_from(before.progress())
    assert (after.step.text, len(walks)) == ("Rest for 500 s", 501)


def test_a_compressed_profile_is_held_to_its_unpacked_size():
    rows = "".join(f"{n},1.000000000000000\n" for n in range(50_000))
    packed = gzip.compress((HEADER + rows).encode())
    Path("drive.csv.gz").write_bytes(packed)
    assert steps_of("Run drive.csv.gz").steps[0].duration_s == 50_000
    Path("drive.csv.gz").write_bytes(packed * 100)
    with pytest.raises(InputError, match="over 20 MB unpacked, which is too large for a profile"):
        steps_of("Run drive.csv.gz")


def test_a_profile_is_read_once_however_it_is_named_and_again_when_it_has_changed():
    written(Path("drive.csv"), HEADER + "0,1\n1,2\n")
    Path("other").mkdir()
    steps = steps_of(*["Run drive.csv", "Run other/../drive.csv for 5 s"] * 500)
    assert len({step.profile for step in steps.written()}) == 1
    written(Path("drive.csv"), HEADER + "0,1\n1,2.5\n")
    assert steps_of("Run drive.csv").steps[0].profile.most_a == 2.5
