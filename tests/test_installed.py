"""The package as a user installs it, and on machines that are less than ideal."""

import os
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from tests.cases import MODELS, ROOT, python, real_data, summary

pytestmark = pytest.mark.whole_product

POLES = ROOT / "examples/simulated_poles.csv", "--model", ROOT / "examples/poles.toml", "--seed", 1
CACHES = "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS"


def install(package, site):
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, package)
    return site


def command(site, folder, *arguments, home=None):
    """With a ``home``, no cache is elsewhere."""
    env = {name: value for name, value in os.environ.items() if not (home and name in CACHES)}
    env |= {"PYTHONPATH": str(site)} | ({"HOME": str(home)} if home else {})
    return python(site / "bin/bayes-degrade", *arguments, cwd=folder, env=env)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=ROOT)
    return install(*folder.glob("*.whl"), folder / "site")


def test_the_wheel_goes_from_a_published_file_to_a_report_and_a_plan(site, tmp_path):
    where = "-c", "import bayes_degrade; print(bayes_degrade.__file__)"
    assert str(site) in python(*where, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})
    assert (site / "bayes_degrade/py.typed").exists()
    decks = real_data("massachusetts_bridges.csv"), "--model", MODELS / "bridge_deck.toml"
    command(site, tmp_path, "fit", *decks, "--weight", "deck_area", "--seed", 1, "--out", "out")
    plan = ROOT / "examples/massachusetts_plan.toml"
    command(site, tmp_path, "plan", plan, "--model", "out/fit.nc", "--out", "plan")
    stay = summary(tmp_path / "out")["time_in_state"]["7"]["estimate"]
    assert stay == pytest.approx(19.305, rel=0.01)
    assert 0.99 * 120e6 < pd.read_csv(tmp_path / "plan/actions.csv")["cost"].sum() <= 120e6
    assert (tmp_path / "plan/report.html").exists()


def test_a_copy_installed_from_git_runs(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    site = install(f"git+{ROOT.as_uri()}", tmp_path / "site")
    command(site, tmp_path, "predict", MODELS / "feng_b.toml", "--out", "out")
    assert "typically lasts <strong>23" in (tmp_path / "out/report.html").read_text()


def test_two_first_runs_at_once_a_damaged_cache_and_nowhere_to_write(site, tmp_path):
    def fit(out, home):
        command(site, tmp_path, "fit", *POLES, "--out", out, home=home)
        return pd.read_csv(tmp_path / out / "remaining_life.csv")

    def installed():
        return {path: path.stat().st_mtime_ns for path in site.rglob("*")}

    home, before = tmp_path / "home", installed()
    home.mkdir()
    with ThreadPoolExecutor(2) as both:
        lives = list(both.map(fit, ["first", "second"], [home, home]))
        kept = sorted(home.rglob("*.code"))
        assert len(kept) > 20
        for n, path in enumerate(kept):
            whole = path.read_bytes()
            half = whole[: len(whole) // 2]
            path.write_bytes([b"", half, half + bytes(len(half)), whole][n % 4])
        # Not even root can make a folder inside a file.
        lives += both.map(fit, ["damaged", "homeless"], [home, POLES[0] / "home"])
    for other in lives[1:]:
        pd.testing.assert_frame_equal(other, lives[0], rtol=0.05, atol=0.02)
    assert installed() == before
