import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import xr_changepoint as xcp
from tests.analysis.quick import anomalies, assert_same_draws, fit, unconverged
from xr_changepoint.paper import checkpoint
from xr_changepoint.paper.checkpoint import FORMAT_VERSION
from xr_changepoint.paper.run import Run

pytestmark = unconverged


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.npz"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "fit.npz"
    with pytest.warns(xcp.ConvergenceWarning):
        fit(anomalies(), (90, 0), checkpoint=str(path))
    return path


@pytest.mark.parametrize("options", [{}, {"model": None, "variance": "increase"}])
def test_a_fit_stopped_after_every_round_has_the_unbroken_draws(options, path, monkeypatch):
    data = anomalies("zonal", missing=0.05)
    start = Run.__init__

    def in_short_rounds(run, *arguments):
        start(run, *arguments)
        run._segment = 7

    monkeypatch.setattr(Run, "__init__", in_short_rounds)
    rounds, result, stops, run_round = [], None, 0, Run.next_round

    def one_round_only(run):
        rounds.append(run)
        if len(rounds) % 2 == 0:
            raise KeyboardInterrupt
        return run_round(run)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "next_round", one_round_only)
        while result is None and stops < 20:
            try:
                result = fit(data, 0, checkpoint=path, seed=None, **options)
            except KeyboardInterrupt:
                stops += 1
    assert 5 <= stops < 20
    assert_same_draws(result, fit(data, 0, seed=result.attrs["seed"], **options))


def test_a_finished_checkpoint_gives_the_result_without_sampling(finished, expected, monkeypatch):
    monkeypatch.setattr("xr_changepoint.paper.run.advance", None)
    assert_same_draws(fit(anomalies(), (90, 0), checkpoint=finished), expected)


def test_a_checkpoint_holds_plain_numbers_only(finished):
    with np.load(finished, allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} <= set("biuf")
        assert json.loads(arrays["contents"].tobytes())["format_version"] == FORMAT_VERSION
    assert list(finished.parent.iterdir()) == [finished]


@pytest.mark.parametrize(
    "change",
    [
        {"data": anomalies(seed=1)},
        {"data": anomalies().assign_coords(lat=[-40, 0, 40])},
        {"origin": (0, 0)},
        {"seed": 2},
        {"draws": 21},
        {"chains": 3},
        {"variance": "increase"},
        {"window": ("1991", "1992")},
        {"priors": xcp.Priors(no_change=0.1)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_data_or_settings_are_refused(change, finished):
    before = finished.read_bytes()
    with pytest.raises(xcp.InputError, match="other data or settings"):
        fit(**{"data": anomalies(), "origin": (90, 0), "checkpoint": finished} | change)
    assert finished.read_bytes() == before


@pytest.mark.parametrize("kind", ["empty", "text", "pickle", "cut short", "array", "arrays"])
def test_any_other_file_is_refused_and_left_alone(kind, path, finished):
    with path.open("wb") as file:
        {
            "empty": lambda: None,
            "text": lambda: file.write(b"my notes"),
            "pickle": lambda: pickle.dump({"a": 1}, file),
            "cut short": lambda: file.write(finished.read_bytes()[:-100]),
            "array": lambda: np.save(file, np.ones(3)),
            "arrays": lambda: np.savez(file, a=np.ones(3)),
        }[kind]()
    before = path.read_bytes()
    with pytest.raises(xcp.InputError, match="not a checkpoint"):
        fit(anomalies(), checkpoint=path)
    assert path.read_bytes() == before


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(xcp.InputError, match="create its folder"):
        fit(anomalies(), checkpoint=tmp_path / "absent" / "fit.npz")


def test_a_checkpoint_of_another_release_is_refused_and_left_alone(path):
    shutil.copy(old := Path(__file__).parents[1] / "saved" / "checkpoint_v3.npz", path)
    with pytest.raises(xcp.InputError, match=r"format 3.*another path"):
        fit(anomalies(), checkpoint=path)
    assert path.read_bytes() == old.read_bytes()


def test_a_failed_write_warns_once_and_keeps_the_fit_and_the_last_checkpoint(
    path, expected, monkeypatch
):
    def fill_the_disk(file, savez=np.savez, **arrays):
        if not path.exists():
            return savez(file, **arrays)
        file.write(b"PK")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_the_disk)
        patch.setattr(checkpoint, "_SAVING_SHARE", np.inf)
        with pytest.warns(xcp.ChangepointWarning) as caught:
            assert_same_draws(fit(anomalies(), (90, 0), checkpoint=path), expected)
    assert sum("No space" in str(warning.message) for warning in caught) == 1
    assert list(path.parent.iterdir()) == [path]
    assert_same_draws(fit(anomalies(), (90, 0), checkpoint=path), expected)


@pytest.mark.parametrize("origin", [(90, 0), (0, 0)], ids=["the same fit", "another"])
def test_two_fits_on_one_checkpoint_both_end_and_leave_it_sound(
    origin, path, expected, monkeypatch, recwarn
):
    rival = []

    def write_while_a_rival_runs(file, savez=np.savez, **arrays):
        monkeypatch.setattr(np, "savez", savez)
        savez(file, **arrays)
        rival.append(fit(anomalies(), origin, checkpoint=path))

    monkeypatch.setattr(np, "savez", write_while_a_rival_runs)
    assert_same_draws(fit(anomalies(), (90, 0), checkpoint=path), expected)
    assert_same_draws(rival[0], fit(anomalies(), origin))
    assert_same_draws(fit(anomalies(), (90, 0), checkpoint=path, seed=None), expected)
    assert list(path.parent.iterdir()) == [path]


def test_a_fit_leaves_alone_a_checkpoint_that_another_has_taken(path, finished, monkeypatch):
    def take_and_lose_the_path(run, results, take=Run.take):
        take(run, results)
        if not path.exists():
            shutil.copy(finished, path)

    monkeypatch.setattr(Run, "take", take_and_lose_the_path)
    with pytest.warns(xcp.ChangepointWarning, match="Another fit"):
        assert fit(anomalies(), checkpoint=path).p_any_change == 1
    assert path.read_bytes() == finished.read_bytes()


def test_the_defaults_checkpoint_keeps_its_seed(path):
    first, again = (anomalies("single").cpd.fit(checkpoint=path) for _ in range(2))
    assert_same_draws(again, first)
    with pytest.raises(xcp.InputError, match="other data or settings"):
        anomalies("single", seed=1).cpd.fit(checkpoint=path)
