"""Watching another process."""

from types import SimpleNamespace

import psutil

from senr_matrad.runtime.processes import is_alive, is_stopped


def test_windows_is_never_asked_for_a_status(monkeypatch):
    asked = []
    zombie = SimpleNamespace(is_running=lambda: True, status=lambda: asked.append(1) or "zombie")
    monkeypatch.setattr(psutil, "WINDOWS", True)
    assert is_alive(zombie) and not is_stopped(zombie) and not asked
    monkeypatch.setattr(psutil, "WINDOWS", False)
    assert not is_alive(zombie)
