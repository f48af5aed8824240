"""Slow work shows itself on stderr, and quick work does not."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from hejax.system import progress
from hejax.system.progress import patience, progress_bar


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.02)


def slow(_=None):
    with patience():
        time.sleep(0.3)


def test_quick_work_shows_nothing_and_leaves_no_thread(capsys):
    threads = threading.active_count()
    with patience():
        pass
    assert capsys.readouterr() == ("", "")
    assert threading.active_count() == threads


def test_slow_work_is_logged_once_however_nested_or_threaded(impatient, capsys):
    with patience("counting"), ThreadPoolExecutor(3) as pool:
        list(pool.map(slow, range(3)))
    assert capsys.readouterr() == ("", "counting, 0:00:00 so far\n")


def test_a_terminal_is_wiped_afterwards(impatient, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    slow()
    shown, wiped, rest = capsys.readouterr().err.split("\r")
    assert shown.startswith("working") and wiped == " " * len(shown) and not rest


@pytest.mark.parametrize(("shown", "expected"), [(True, "0/3 runs\n"), (False, "")])
def test_a_bar_speaks_before_its_first_report_and_alone(impatient, capsys, shown, expected):
    with progress_bar("runs", 3, shown):
        slow()
    assert capsys.readouterr().err == expected


def test_an_error_ends_the_wait(impatient, capsys):
    with pytest.raises(ZeroDivisionError), patience():
        raise ZeroDivisionError
    slow()
    assert capsys.readouterr().err.count("working") == 1


def test_each_slow_part_is_named_once_and_a_quick_one_never(impatient, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LIVE_INTERVAL", 0.02)
    with patience("counting") as now_doing:
        slow()
        now_doing("adding")
        now_doing("drawing")
        slow()
    lines = capsys.readouterr().err.splitlines()
    assert [each.split(",")[0] for each in lines] == ["counting", "drawing"]
