"""A log is told of progress only when the work is long, and never "0 of 1"."""

from natality.analyses import progress


def lines(reports, capsys, monkeypatch):
    """What is logged of reports, each at its own second."""
    display, clock = progress._Display(), [0.0]

    def frames():
        for clock[0], *report in reports:
            yield report

    monkeypatch.setattr(display, "_frames", frames)
    with monkeypatch.context() as patched:
        patched.setattr(progress.time, "monotonic", lambda: clock[0])
        display._write_lines()
    return capsys.readouterr().err.splitlines()


def test_a_wait_for_the_compiler_logs_nothing(capsys, monkeypatch):
    assert lines([(0, "Fitting", 0, 1), (12, "Limits", 5, 10)], capsys, monkeypatch) == []


def test_long_work_logs_an_occasional_line(capsys, monkeypatch):
    reports = [(20, "Fitting", 0, 1), (25, "Refitting", 10, 2000), (31, "Refitting", 1500, 2000)]
    assert lines(reports, capsys, monkeypatch) == ["Fitting...", "Refitting: 1,500 of 2,000"]
