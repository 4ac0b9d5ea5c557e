"""Tables and plots of the papers' validation cases, against the exact chain or the simulator."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.ticker import ScalarFormatter

from papers import cases
from sumo_queue import queueing
from sumo_queue.report.charts import GREY, INK, SERIES, drawing

SOLVERS = {
    "transient_joint": queueing.transient_joint,
    "transient_pairs": queueing.transient_pairs,
    'method="published"': partial(queueing.transient_joint, method="published"),
}
#: Ten times the papers' number, so that the reference's own noise stays below the errors measured.
REPLICATIONS = 100_000
#: The published mean absolute error, and our targets for it. The published method is there for comparison:
#: it has to be as accurate as the paper says, and has no target for the mean length.
PUBLISHED = {"27 cases of 3 queues": 0.0095, "8 queues": 0.0105, "25 queues": 0.0079}
TARGETS = {"27 cases of 3 queues": (0.006, 0.003), "8 queues": (0.004, 0.0015), "25 queues": (0.004, 0.0015)}
LENGTH_TARGETS = (0.15, 0.03, np.inf)


def single_queues():
    rows = []
    with drawing(2.8) as figure:
        panels = dict(zip((1, 10), figure.subplots(1, 2, sharey=True), strict=True))
        for k, (arrival, service) in enumerate(cases.SINGLE_QUEUES):
            found, exact = (
                solve(arrival, service, 10, cases.TIMES)
                for solve in (queueing.single_queue_aggregate, queueing.single_queue)
            )
            error = abs(found.marginal - exact.marginal).max(axis=(1, 2))
            rows.append(
                {"Case": k + 1, "λ": f"{arrival:g}", "μ": service}
                | {f"t = {t}": f"{error[t - 1]:.0e}" for t in (1, 10, 50)}
                | {"Largest": f"{error.max():.0e} at t = {error.argmax() + 1}"}
            )
            panels[service].plot(
                cases.TIMES, np.log10(error), c=SERIES[k // 2], label=f"ρ = {arrival / service:g}"
            )
            panels[service].set(title=f"μ = {service}", xlabel="Time")
        panels[1].set(ylabel="log₁₀ of the largest error")
        panels[10].legend()
    return pd.DataFrame(rows), figure


def three_queues():
    """Also returns the errors, as (case, solver, probability or length)."""
    errors = []
    for tandem in cases.THREE_QUEUES:
        exact = queueing.transient_exact(tandem, cases.TIMES)
        errors.append([cases.errors(solve(tandem, cases.TIMES), exact) for solve in SOLVERS.values()])
    errors = np.array(errors)
    rows = [
        {"Cases": f"{k + 1}–{k + 3}", "μ": _listed(cases.THREE_QUEUES[k].service)}
        | {f"`{name}`": _listed(errors[k : k + 3, s, 0], ".4f") for s, name in enumerate(SOLVERS)}
        for k in range(0, len(errors), 3)
    ]
    with drawing(2.9) as figure:
        left, right = figure.subplots(1, 2)
        for s, name in enumerate(SOLVERS):
            left.plot(range(1, 28), errors[:, s, 0], "os^"[s], c=SERIES[s], ms=4, label=name)
            right.plot(range(1, 28), 100 * errors[:, s, 1], "os^"[s], c=SERIES[s], ms=4)
        left.axhline(PUBLISHED["27 cases of 3 queues"], c=GREY, ls="--", label="mean in the paper")
        left.set(title="Mean absolute error of the joint probabilities", xlabel="Case", ylim=(0, None))
        right.set(title="Error of the mean queue lengths (%)", xlabel="Case", ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=4)
    return pd.DataFrame(rows), figure, errors


def long_tandems():
    """Returns a plot, and each case's errors as (solver, probability or length)."""
    errors = {}
    with drawing(5.2) as figure:
        for (name, tandem), (top, bottom) in zip(
            cases.LONG_TANDEMS.items(), figure.subplots(2, 3).T, strict=True
        ):
            reference = queueing.simulate(tandem, cases.TIMES, replications=REPLICATIONS)
            solutions = [solve(tandem, cases.TIMES) for solve in SOLVERS.values()]
            errors[name] = np.array([cases.errors(solution, reference) for solution in solutions])
            queues = np.arange(1, len(tandem) + 1)
            top.bar(queues, reference.mean[-1], color="#c9d0d6", label="simulator")
            for s, (solver, solution) in enumerate(zip(SOLVERS, solutions, strict=True)):
                top.plot(queues, solution.mean[-1], "ox^"[s], c=SERIES[s], ms=4, label=solver)
                differences = (solution.joint - reference.joint).ravel()
                bottom.hist(
                    differences,
                    61,
                    histtype="step",
                    log=True,
                    color=SERIES[s],
                    range=_span(solutions, reference),
                )
            top.set(title=f"{name}: mean length at t = 50", xlabel="Queue")
            top.locator_params(axis="x", integer=True)
            bottom.set(title="Joint probabilities, by their error", xlabel="Model − simulator")
            bottom.locator_params(axis="x", nbins=5)
            bottom.yaxis.set_major_formatter(ScalarFormatter())
            bottom.set_ylim(bottom=0.8)
        figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure, errors


def summary(three, long):
    """The accuracy table, and whether every target is met."""
    rows, met = [], True
    for name, errors in ({"27 cases of 3 queues": three.mean(axis=0)} | long).items():
        targets = (*TARGETS.get(name, (np.inf, np.inf)), PUBLISHED.get(name, np.inf))
        met &= bool((errors <= np.transpose([targets, LENGTH_TARGETS])).all())
        rows.append(
            {"Case": name, "In the paper": PUBLISHED.get(name, "not given")}
            | {f"`{solver}`": f"{errors[s, 0]:.4f}" for s, solver in enumerate(SOLVERS)}
            | {
                f"Mean length, {short}": f"{errors[s, 1]:.1%}"
                for s, short in enumerate(("joint", "pairs", "published"))
            }
        )
    return pd.DataFrame(rows), met


def stationary():
    rows = []
    with drawing(5.4) as figure:
        panels = figure.subplots(3, 3, sharex=True).ravel()
        for k, (tandem, axes) in enumerate(zip(cases.STATIONARY, panels, strict=True)):
            found, exact = queueing.stationary_joint(tandem), queueing.stationary_exact(tandem)
            marginal = queueing.stationary_marginal(tandem.arrival, tandem.service, tandem.capacity)
            service, capacity = _listed(tandem.service), tandem.capacity[0]
            error = np.linalg.norm(found.joint - exact.joint)
            published = "about 0.08" if service == "6, 4, 2" else "small, not given"
            rows.append(
                {"Case": k + 1, "μ": service, "ℓ": capacity}
                | {"Published": "within the simulation's noise" if capacity == 2 else published}
                | {"`stationary_joint`": f"{error:.0e}" if error < 1e-6 else f"{error:.3f}"}
                | {
                    f"Mean length, {name}": f"{abs(model.mean - exact.mean).sum() / exact.mean.sum():.0%}"
                    for name, model in (("joint", found), ("marginal", marginal))
                }
            )
            axes.plot(range(1, 28), exact.joint.ravel(), "x", c=INK, ms=4, label="exact chain")
            axes.plot(
                range(1, 28), found.joint.ravel(), "o", c=SERIES[0], mfc="none", label="stationary_joint"
            )
            axes.set(title=f"{k + 1}: μ = ({service}), ℓ = {capacity}")
        panels[3].set(ylabel="Probability")
        panels[7].set(xlabel="Joint state")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return pd.DataFrame(rows), figure


def _listed(values, form="g"):
    return ", ".join(format(value, form) for value in values)


def _span(solutions, reference):
    widest = max(abs(solution.joint - reference.joint).max() for solution in solutions)
    return -widest, widest
