from types import SimpleNamespace

from pcanen.support import progress


def test_a_log_gets_a_line_a_minute_from_the_outermost_loop(capsys, monkeypatch):
    clock = SimpleNamespace(seconds=0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    for _ in progress.track(range(9), "Training"):
        for _ in progress.track(range(2), "Inner"):
            clock.seconds += 10
    assert capsys.readouterr().err.splitlines() == [
        "Training: 3 of 9, about 2 min left",
        "Training: 6 of 9, about 1 min left",
    ]
