"""The exact chain and the simulator, against each other, closed forms and Ciw."""

import ciw
import numpy as np
import pytest

from sumo_queue.errors import InputError
from sumo_queue.queueing import Tandem, simulate, stationary_exact, transient_exact


def test_a_saturated_pair_passes_the_known_flow():
    # The second queue and a blocked vehicle behind it make an M/M/1 queue with one more place.
    solution = stationary_exact(Tandem([1e7, 0], [1, 1], [2, 3]))
    np.testing.assert_allclose(solution.distribution[1], [0.2, 0.2, 0.2, 0.4], atol=1e-6)


def test_with_ample_room_the_queues_are_jacksons():
    solution = stationary_exact(Tandem([1, 0.25], [4, 3], [20, 20], leave=[0.5, 0]))
    np.testing.assert_allclose(solution.mean, [1 / 3, 1 / 3], atol=1e-9)


def test_the_exact_chain_settles_at_its_stationary_solution():
    tandem = Tandem([1.8, 0, 0.3], [6, 4, 2], [3, 1, 4])
    np.testing.assert_allclose(
        transient_exact(tandem, [500]).joint[0], stationary_exact(tandem).joint, atol=1e-12
    )


def test_the_simulators_intervals_cover_the_exact_chain():
    tandem = Tandem(
        [[2, 0.3, 0, 0.2], [0, 0, 0, 0], [1, 0, 1, 0]],
        [3, 2, 2.5, 1],
        [3, 1, 2, 4],
        leave=[0.2, 0, 0.4, 0],
        changes=[4.5, 7],
    )
    times, initial = range(1, 16), [2, [0.5, 0.5], 0, 4]
    exact = transient_exact(tandem, times, initial=initial)
    estimate = simulate(tandem, times, replications=20_500, initial=initial)
    for truth, (low, high) in (
        (exact.mean, estimate.mean_interval()),
        (exact.joint, estimate.joint_interval()),
    ):
        assert np.mean((low - 1e-12 <= truth) & (truth <= high)) > 0.88
        assert (high - low).max() < 0.05


def test_a_seed_repeats_and_another_differs():
    tandem = Tandem([1, 0], [1, 1], [3, 3])
    first, again, other = (simulate(tandem, [5], replications=200, seed=seed).joint for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_the_simulator_agrees_with_ciw():
    arrival, service, capacity = [1.8, 0.3, 0.1], [3, 2.5, 1.5], [3, 2, 2]
    ciw.seed(1)
    run = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(rate) for rate in arrival],
            service_distributions=[ciw.dists.Exponential(rate) for rate in service],
            number_of_servers=[1, 1, 1],
            # Ciw's capacity leaves out the customer in service.
            queue_capacities=[room - 1 for room in capacity],
            routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 0.75], [0.0, 0.0, 0.0]],
        ),
        tracker=ciw.trackers.NodePopulation(),
    )
    run.simulate_until_max_time(12_000)
    theirs = np.zeros((3, 4))
    for lengths, share in run.statetracker.state_probabilities(observation_period=(50, 12_000)).items():
        theirs[range(3), lengths] += share
    ours = simulate(Tandem(arrival, service, capacity, leave=[0, 0.25, 0]), [50], replications=40_000)
    np.testing.assert_allclose(ours.distribution[0], theirs, atol=0.02)


@pytest.mark.parametrize("queues", [8, 2500])
def test_a_chain_too_large_for_memory_is_refused(queues):
    tandem = Tandem([1] * queues, [2] * queues, [25] * queues)
    with pytest.raises(InputError, match="too large for memory"):
        transient_exact(tandem, [1])
    with pytest.raises(InputError, match="too large for memory"):
        stationary_exact(tandem)
