import pytest

from benchmarks.harness.simulated import simulated_run
from estimator import AdaptiveObserver, ExpansionObserver, VoltageObserver
from estimator.observers.snapshot import restore, snapshot_of


@pytest.mark.parametrize("kind", [AdaptiveObserver, ExpansionObserver])
def test_a_restored_observer_goes_on_exactly_as_the_first(cell, kind):
    samples = simulated_run(20, 5, soc=0.1, lli=0.1, expansion_zero_um=90).samples
    first = kind(cell)
    for sample in samples[:-100]:
        first.step(sample)
    snapshot, second = snapshot_of(first), kind(cell)
    assert not restore(VoltageObserver(cell), snapshot)
    assert not restore(second, snapshot[:-99])
    assert restore(second, snapshot)
    for sample in samples[-100:]:
        assert (first.step(sample), first.health) == (second.step(sample), second.health)
