"""The demo, as a new user runs it."""

import socket
import sys

import matplotlib.pyplot as plt
import pytest

from xr_changepoint import demo, tutorial


def test_the_default_demo_is_right_without_a_warning_offline_and_saves_a_figure(
    tmp_path, monkeypatch, capsys
):
    def refuse(*_):
        raise AssertionError("The demo opened a connection.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.delenv("XR_CHANGEPOINT_DATA", raising=False)
    monkeypatch.chdir(tmp_path)

    results, save = [], demo._save_overview
    monkeypatch.setattr(
        demo, "_save_overview", lambda *given: (results.append(given[0]), save(*given))
    )

    assert demo.main([]) == 0

    printed = capsys.readouterr().out
    assert printed.startswith("SIMULATED")
    assert "A change was found" in printed
    assert printed.rstrip().endswith("overview-simulated.png")
    assert plt.imread(tmp_path / "build" / "overview-simulated.png")[..., :3].std() > 0.1
    (result,) = results
    truth = tutorial.open_dataset("simulated").sel(lat=result.lat, lon=result.lon)
    assert result.tau.min() == truth.tau.min()
    # The onset is the first step above a tenth of the peak; an arrival's own can hold less.
    shown = (truth.signal > 0.1 * truth.signal.max("time")).argmax("time")
    assert abs(result.tau - shown).mean() < 0.5
    assert ((result.tau_lower <= shown) & (shown <= result.tau_upper)).mean() > 0.88
    assert not result.cpd.summary().warnings


def test_unknown_data_are_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        demo.main(["era5"])
    assert "merra2" in capsys.readouterr().err


def test_a_missing_extra_is_named_without_a_traceback(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("XR_CHANGEPOINT_DATA", raising=False)
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(SystemExit, match="2"):
        demo.main(["merra2", "--output", str(tmp_path)])
    assert "[tutorial]" in capsys.readouterr().err


def test_an_unusable_folder_is_refused_before_the_fit(tmp_path, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(SystemExit, match="2"):
        demo.main(["--output", str(tmp_path / "taken")])
    printed = capsys.readouterr()
    assert "taken" in printed.err
    assert "Fitting" not in printed.out
