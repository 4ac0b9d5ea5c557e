from sumo_queue.cli.terminal import StageClock, print_table
from sumo_queue.report.content import Table


def test_ids_are_printed_whole_and_not_as_markup(capsys):
    ids = ["[red]a[/b]", ":smile:", "x" * 300]
    print_table(Table(["Lane", "Load"], [[name, "1"] for name in [*ids, "\x1b[2J"]]))
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["Lane", *ids, "\\x1b[2J"]


def test_time_left_ignores_the_runs_found_in_the_store():
    times = iter([0, *(0.001 * k for k in range(1, 51)), 10.05, 20.05])
    clock = StageClock(lambda: next(times))
    shown = [clock.time_left("Searching", done, 100) for done in range(53)]
    assert set(shown[:51]) == {""}
    assert shown[51:] == ["about 0:08:10 left", "about 0:08:00 left"]
