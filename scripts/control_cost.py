"""A run of the predictive controller, and a learning episode, against a run of the bare `sumo` binary.

    python scripts/control_cost.py A.sumocfg B.sumocfg [--rounds 3] [--docs]

Times are processor seconds of all the processes that take part, the least of some rounds. In an episode each
signal asks for its next green every 30 s. If sumo-rl is installed, it is timed in the same way, on libsumo.
"""

import argparse
import os
from contextlib import ExitStack, closing, redirect_stdout, suppress
from importlib.util import find_spec
from pathlib import Path

import psutil
from marked_tables import markdown, put_in

import sumo_queue as sq
from sumo_queue import rl
from sumo_queue.scenario.installation import run_tool, sumo_home
from sumo_queue.simulation import Request, open_runner
from sumo_queue.simulation.policy.packing import pack

STEPS_A_GREEN = 6


def processor_seconds():
    total, me = 0.0, psutil.Process()
    for process in (me, *me.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total


def episode(env, counts):
    env.reset(seed=1)
    step = 0
    while env.agents:
        env.step({name: step // STEPS_A_GREEN % count for name, count in counts.items()})
        step += 1


def sumo_rl_episode(scenario):
    os.environ |= {"LIBSUMO_AS_TRACI": "1", "SUMO_HOME": str(sumo_home())}
    import sumo_rl

    files = scenario.inputs.files
    env = sumo_rl.SumoEnvironment(
        str(files["net-file"][0]),
        ",".join(map(str, files["route-files"])),
        begin_time=scenario.begin,
        num_seconds=scenario.end - scenario.begin,
        time_to_teleport=300,
        sumo_warnings=False,
        add_system_info=False,
        add_per_agent_info=False,
        additional_sumo_cmd="--no-step-log",
    )

    def run():
        env.reset(seed=1)
        counts = {name: env.action_spaces(name).n for name in env.ts_ids}
        step, done = 0, False
        while not done:
            done = env.step({name: step // STEPS_A_GREEN % n for name, n in counts.items()})[2]["__all__"]
            step += 1
        env.close()

    return run


def ratios(config, rounds):
    scenario = sq.load(config)
    with ExitStack() as stack:
        runner = stack.enter_context(open_runner(scenario, jobs=1))
        policy = pack(sq.Predictive(), "predictive", scenario)
        env = stack.enter_context(closing(rl.ParallelEnv(scenario)))
        counts = {name: env.action_space(name).n for name in env.possible_agents}
        jobs = {
            "bare": lambda: run_tool("sumo", ["-c", str(config), "--no-step-log", "--no-warnings"]),
            "A run of `Predictive`": lambda: runner.run([Request(sq.Plan(), 1, policy=policy)]),
            "An episode of `rl.ParallelEnv`": lambda: episode(env, counts),
        }
        if find_spec("sumo_rl"):
            jobs["An episode of sumo-rl"] = sumo_rl_episode(scenario)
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
