import dataclasses

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_degrade as bd
from bayes_degrade.inference.versions import group, import_arviz
from tests.cases import history, quiet_fit


@pytest.fixture
def path(posterior, tmp_path):
    bd.save(posterior, tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(posterior, path):
    loaded = bd.load(path)
    assert loaded.model == posterior.model
    assert loaded.diagnostics == dataclasses.replace(posterior.diagnostics, sampling_seconds=None)
    assert (loaded.seed, loaded.log_likelihood) == (1, posterior.log_likelihood)
    xr.testing.assert_equal(loaded.posterior, posterior.posterior)
    xr.testing.assert_equal(loaded.sample_stats, posterior.sample_stats)
    for table in (bd.summary, bd.remaining_life, bd.forecast):
        pd.testing.assert_frame_equal(table(loaded), table(posterior))
    pd.testing.assert_frame_equal(bd.summary(loaded.baseline), bd.summary(posterior.baseline))


def test_text_dates_unused_rows_and_boundaries_come_back(tmp_path):
    frame = history(
        ["2001-01-01", "2003-05", "2004-01-01"],
        ["très bon", "très bon", None],
        "007/é",
        **{"a/b": [1.5, np.nan, 2]},
    )
    fit = quiet_fit(bd.Model(bd.States(["très bon", "mauvais"])), frame, method="mle")
    bd.save(fit, tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.records.to_frame().astype(str).equals(fit.records.to_frame().astype(str))
    assert (loaded.problems, loaded.warnings, loaded.records.notes) == (
        fit.problems,
        fit.warnings,
        fit.records.notes,
    )
    pd.testing.assert_frame_equal(bd.summary(loaded), bd.summary(fit))


def test_arviz_opens_the_file(posterior, path):
    opened = group(import_arviz().from_netcdf(path), "posterior")
    assert (
        opened["rate"].sel(transition="2>3").to_numpy().ravel().tolist()
        == posterior.draws["rate"][:, 1].tolist()
    )


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file["bayes_degrade"].attrs["format_version"] = 99
    with pytest.raises(bd.InputError, match=r"fit\.nc has format version 99.*Upgrade"):
        bd.load(path)


def test_changed_draws_are_noticed(path):
    with h5py.File(path, "r+") as file:
        file["posterior/rate"][0, 0, 0] *= 2
    with pytest.raises(bd.InputError, match=r"damaged.*checksum"):
        bd.load(path)


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(path, kept):
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(bd.InputError, match=r"fit\.nc .*damaged"):
        bd.load(path)


def test_a_changed_byte_is_refused_or_changes_nothing(posterior, path):
    content, refused = path.read_bytes(), 0
    for offset in [97, 291, *np.random.default_rng(0).integers(len(content), size=25)]:
        path.write_bytes(content[:offset] + bytes([content[offset] ^ 0xFF]) + content[offset + 1 :])
        try:
            xr.testing.assert_equal(bd.load(path).posterior, posterior.posterior)
        except bd.InputError:
            refused += 1
    assert refused > 15


def test_another_netcdf_file_is_refused(posterior, tmp_path):
    posterior.posterior.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bd.InputError, match="not written by bayes-degrade"):
        bd.load(tmp_path / "other.nc")


def test_an_interrupted_save_leaves_the_earlier_file(posterior, path, monkeypatch):
    def interrupted(target, _):
        target.write_text("half")
        raise KeyboardInterrupt

    before = path.read_bytes()
    monkeypatch.setattr(type(path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bd.save(posterior, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
