"""Progress in a log and on a terminal, by a clock that the tests set."""

import io
import itertools
import queue
import re
import sys
import threading

import pytest
from tqdm import std, tqdm

from senr_matrad.runtime import progress
from senr_matrad.runtime.progress import bar, heartbeat


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.delenv("SENR_PROGRESS", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.002)
    now = [0.0]
    monkeypatch.setattr(std, "time", lambda: now[0])
    return now


class Stream(io.StringIO):
    def __init__(self, terminal=False):
        super().__init__()
        self.terminal, self.written = terminal, queue.Queue()

    def isatty(self):
        return self.terminal

    def write(self, text):
        if text.strip():
            self.written.put(text)
        return super().write(text)

    def next(self):
        return self.written.get(timeout=60)


def test_a_log_gets_whole_lines_at_most_15_seconds_apart(capsys, clock, monkeypatch):
    monkeypatch.setattr(progress, "_TICK_SECONDS", 1000)
    with bar("Work", 300) as shown:
        for clock[0] in range(1, 301):
            shown.update()
            if clock[0] == 5:
                with tqdm.external_write_mode(sys.stderr):
                    print("warning", file=sys.stderr)
    lines = capsys.readouterr().err.split("\n")
    assert lines.pop() == "" and lines.pop(2) == "warning" and len(lines) < 40
    times = [int(re.fullmatch(r"Work: (\d+) of 300, after \1 s", line)[1]) for line in lines]
    assert max(b - a for a, b in itertools.pairwise([0, *times, 300])) <= 15


@pytest.mark.parametrize("total", [1, 7])
def test_lines_come_while_nothing_is_updated_and_end_with_the_bar(clock, monkeypatch, total):
    monkeypatch.setattr(sys, "stderr", stream := Stream())
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), bar("Goals", total) as shown:
        shown.set_postfix_str("CTV D98%[%] >= 95")
        for clock[0] in (14, 28):
            assert stream.next() == f"Goals: 0 of {total}, CTV D98%[%] >= 95, after {clock[0]} s\n"
        raise KeyboardInterrupt
    assert set(threading.enumerate()) <= before


def test_a_heartbeat_speaks_only_when_the_bars_are_silent(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream())
    with heartbeat("Outer"), heartbeat("Outer"):
        with bar("Inner", 2):
            for clock[0] in (10, 20):
                assert stream.next() == f"Inner: 0 of 2, after {clock[0]} s\n"
        clock[0] = 34
        assert stream.next() == "Outer: at work, after 34 s\n"
    assert stream.written.empty()


@pytest.mark.parametrize(
    ("name", "value", "plain"),
    [("TERM", "xterm", False), ("TERM", "dumb", True), ("SENR_PROGRESS", "lines", True)],
)
def test_a_terminal_gets_a_bar_unless_it_cannot_redraw(clock, monkeypatch, name, value, plain):
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal=True))
    monkeypatch.setenv(name, value)
    with bar("Work", 2):
        clock[0] = 3
        assert stream.next().startswith("Work: 0 of 2" if plain else "\rWork:   0%")
    assert stream.getvalue().endswith("\n" if plain else " \r")
