"""The learning environments, by their libraries' own checkers and against `evaluate`'s runs."""

import gymnasium
import numpy as np
import pytest
from builders import CROSS_FLOWS, rows_of, run_here, write_config
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import sumo_queue as sq
from sumo_queue import rl
from sumo_queue.simulation import seeds
from sumo_queue.simulation.policy.packing import pack


@pytest.fixture
def scenario(cross):
    return sq.load(write_config(cross, CROSS_FLOWS, end=100))


def busiest(seen):
    return np.argmax(seen.reshape(-1, 6) @ [0.15, -0.3, 1, 1, 0.3, 1])


def test_the_libraries_accept_them(scenario, arterial):
    with rl.SignalEnv(scenario) as env:
        assert env.action_space == gymnasium.spaces.Discrete(2)
        check_env(env, skip_render_check=True)
    corridor = sq.load(arterial, end=40)
    parallel_api_test(rl.ParallelEnv(corridor), num_cycles=20)
    parallel_seed_test(lambda: rl.ParallelEnv(corridor), num_cycles=20)


@pytest.mark.parametrize("signals", ["J2", ["J3", "J1"]])
def test_a_controller_repeats_its_episode(arterial, signals):
    def policy(seen):
        return [busiest(own) for own in seen.reshape(-1, 12)]

    scenario = sq.load(arterial, end=150)
    with rl.SignalEnv(scenario, signals, seconds=3) as env:
        (seen, _), over = env.reset(seed=1), False
        while not over:
            seen, _, _, over, _ = env.step(policy(seen))
        result = env.result()
    tested = run_here(scenario, seed=result.seed, policy=pack(env.controller(policy), "mine", scenario))
    assert rows_of(tested) == rows_of(result.run)
    assert len(tested.lights.of(env.controller(policy).signals[0])) > 8


def test_agents_repeat_their_episode_and_their_rewards_follow_the_delay(arterial):
    scenario = sq.load(arterial, end=200)
    env, found = rl.ParallelEnv(scenario), []
    for policy in (lambda seen: 0, lambda seen: 1, busiest):
        (seen, _), total = env.reset(seed=2), 0.0
        while env.agents:
            seen, rewards, *_ = env.step({name: policy(own) for name, own in seen.items()})
            total += sum(rewards.values())
        result = env.result()
        found.append((-total, result.run.trips.time_loss.sum()))
    env.close()
    # The reward is in tens of seconds a second, every 5 s. Time is also lost beyond the last stop line.
    assert [50 * lost for lost, _ in found] == pytest.approx([delay for _, delay in found], rel=0.3)
    tested = run_here(scenario, seed=result.seed, policy=pack(env.controller(busiest), "mine", scenario))
    assert rows_of(tested) == rows_of(result.run)


def test_the_mask_tells_when_a_green_may_end(scenario):
    with rl.SignalEnv(scenario, seconds=2, observation=lambda s: s.elapsed, reward=lambda s: s.time) as env:
        with pytest.raises(sq.InputError, match="reset"):
            env.step(0)
        masks = [env.reset()[1]["action_mask"].tolist()]
        for _ in range(5):
            seen, earned, *_, info = env.step(1)
            masks.append(info["action_mask"].tolist())
    # The first green ends at 4 s, and the second has had its minimum at 11 s.
    assert masks == [[1, 0], [1, 0], [1, 1], [0, 1], [0, 1], [1, 1]]
    assert (seen.tolist(), earned) == ([3], 10)


def test_vector_environments_make_up_days_on_seeds_that_no_test_gets(scenario):
    envs = gymnasium.vector.AsyncVectorEnv([lambda: rl.SignalEnv(scenario, seconds=100, variation=30)] * 2)
    envs.reset(seed=0)
    assert envs.step(np.array([0, 1]))[3].all()
    first, second = envs.call("result")
    envs.close()
    assert first.vehicles != second.vehicles
    # Each purpose has its own block of a million seeds.
    blocks = [seeds(0, purpose, 1)[0] for purpose in ("comparison", "other days", "search")]
    assert all((first.seed - 100_000) // 1_000_003 != (seed - 100_000) // 1_000_003 for seed in blocks)
