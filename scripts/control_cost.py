"""A run of the predictive controller, and a learning episode, against a run of the bare `sumo` binary.

    python scripts/control_cost.py A.sumocfg B.sumocfg [--rounds 3] [--docs]

Times are processor seconds of all the processes that take part, the least of some rounds. An episode's
actions follow the shipped timing, so that it has the traffic of the bare run. If sumo-rl is installed, it is
timed in the same way, on libsumo and with its usual observation, reward and info.
"""

import argparse
import math
import os
from contextlib import ExitStack, closing, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

from cost import processor_seconds
from marked_tables import markdown, put_in

import sumo_queue as sq
from sumo_queue import rl
from sumo_queue.scenario.installation import run_tool, sumo_home
from sumo_queue.simulation import Request, open_runner
from sumo_queue.simulation.policy.packing import pack

SECONDS = 5


def shipped_actions(scenario, env):
    """For each step, the green that each signal's own program shows, or is changing to."""
    steps = [{} for _ in range(math.ceil((scenario.end - scenario.begin) / SECONDS))]
    for program in (program for program in scenario.programs if program.signal in env.possible_agents):
        greens = [green.state for green in env.session.signals[program.signal].greens]
        seconds = [phase.state for phase in program.phases for _ in range(round(phase.duration))]
        for k, actions in enumerate(steps):
            now = round(scenario.begin + (k + 0.5) * SECONDS - program.offset) % len(seconds)
            coming = next(state for state in seconds[now:] + seconds if state in greens)
            actions[program.signal] = greens.index(coming)
    return steps


def episode(env, steps):
    env.reset(seed=1)
    for actions in steps:
        env.step(actions)


def sumo_rl_episode(scenario, steps):
    os.environ |= {"LIBSUMO_AS_TRACI": "1", "SUMO_HOME": str(sumo_home())}
    import sumo_rl

    files = scenario.inputs.files
    env = sumo_rl.SumoEnvironment(
        str(files["net-file"][0]),
        ",".join(map(str, files["route-files"])),
        begin_time=scenario.begin,
        num_seconds=scenario.end - scenario.begin,
        delta_time=SECONDS,
        time_to_teleport=300,
        sumo_warnings=False,
        additional_sumo_cmd="--no-step-log",
    )

    return lambda: episode(env, steps)


def ratios(config, rounds):
    scenario = sq.load(config)
    with ExitStack() as stack:
        runner = stack.enter_context(open_runner(scenario, jobs=1))
        policy = pack(sq.Predictive(), "predictive", scenario)
        env = stack.enter_context(closing(rl.ParallelEnv(scenario, seconds=SECONDS)))
        steps = shipped_actions(scenario, env)
        jobs = {
            "bare": lambda: run_tool("sumo", ["-c", str(config), "--no-step-log", "--no-warnings"]),
            "A run of `Predictive`": lambda: runner.run([Request(sq.Plan(), 1, policy=policy)]),
            "An episode of `rl.ParallelEnv`": lambda: episode(env, steps),
        }
        if find_spec("sumo_rl"):
            jobs["An episode of sumo-rl"] = sumo_rl_episode(scenario, steps)
        seconds = dict.fromkeys(jobs, float("inf"))
        for name in [*jobs] * rounds:
            before = processor_seconds()
            with redirect_stdout(None):
                jobs[name]()
            seconds[name] = min(seconds[name], processor_seconds() - before)
    bare = seconds.pop("bare")
    return {"A bare run, s": f"{bare:.2f}"} | {name: f"{own / bare:.2f}" for name, own in seconds.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("configs", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=3, help="the first two also load the compiled code")
    parser.add_argument("--docs", action="store_true", help="put the table into docs/benchmark.md")
    args = parser.parse_args()
    columns = [ratios(config.absolute(), args.rounds) for config in args.configs]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    table = markdown(["", *(config.stem for config in args.configs)], rows)
    print(table)
    if args.docs:
        put_in(Path(__file__).parent.parent / "docs/benchmark.md", {"control-cost": table})


if __name__ == "__main__":
    main()
