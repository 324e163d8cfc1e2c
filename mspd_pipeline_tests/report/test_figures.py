import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mspd_pipeline.report.figures import FIGURES
from mspd_pipeline.report.figures.fits import spline_effects_performing
from mspd_pipeline.report.figures.forecast import monitoring_rates
from mspd_pipeline.report.published import Published
from mspd_pipeline_tests.report.made_up import draw_figures, move


def segments(*names):
    shared = {"by": names[0], "scenario": "weighted", "loans": 5}
    rows = [shared | {"segment": n, "horizon": h, "cumulative_pd": h / 50} for n in names for h in (1, 2, 3)]
    return {"segment_curves": pd.DataFrame(rows)}


def test_nothing_is_written_without_all_of_a_figures_tables_or_without_data(tmp_path):
    rates = pd.DataFrame({"month": ["2020-01"], "book": [0.1]})
    draw_figures({"default_rates": rates, "monitoring": pd.DataFrame()}, tmp_path / "figures")
    draw_figures(
        {"segment_curves": segments("a")["segment_curves"].assign(cumulative_pd=np.nan)}, tmp_path / "figures"
    )
    assert not list((tmp_path / "figures").iterdir())


@pytest.mark.filterwarnings("error")
def test_users_text_is_never_read_as_mathematics(tmp_path):
    names = [r"$\nonsense{$", "_hidden", "貸付", "two\nlines", "x" * 500]
    paths = [
        {"scenario": n, "series": n, "month": m, "value": 0.1} for n in names for m in ("2020-01", "2020-02")
    ]
    draw_figures(segments(*names) | {"scenario_paths": pd.DataFrame(paths)}, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["scenario_paths.png", "segment_curves.png"]


def test_the_same_tables_give_the_same_bytes_whatever_the_users_style(tmp_path):
    draw_figures(segments("a", "b"), tmp_path / "plain")
    with matplotlib.rc_context({"axes.facecolor": "red", "font.family": "serif"}):
        draw_figures(segments("a", "b"), tmp_path / "styled")
    plain, styled = ((tmp_path / name / "segment_curves.png").read_bytes() for name in ("plain", "styled"))
    assert plain == styled


def test_a_separated_effect_does_not_flatten_the_others():
    sizes = [("PD", 1.0, False), ("PW", 900.0, True)]
    rows = [
        move(name, term="ns(x, 3)", value=x, effect=x * size, low=0.0, high=2 * x * size, separated=separated)
        for name, size, separated in sizes
        for x in (0.0, 1.0)
    ]
    [axes] = spline_effects_performing(pd.DataFrame(rows)).axes
    assert 1 < axes.get_ylim()[1] < 2
    assert len(axes.collections) == 1


def test_the_monitoring_band_is_the_central_poisson_range():
    means = [0.01, 0.5, 7.7, 400.0]
    rows = [
        move("PD", month=f"2020-0{m + 1}", at_risk=1000, count=1, mlr=mean / 1000)
        for m, mean in enumerate(means)
    ]
    [axes] = monitoring_rates(pd.DataFrame(rows)).axes
    bands = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in axes.patches]
    assert bands == [stats.poisson.interval(0.95, mean) for mean in means]


def test_matplotlib_is_not_loaded_until_something_is_drawn():
    code = "import sys, mspd_pipeline.report.figures; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_demo_draws_every_figure(demo_folder):
    listed = set(Published.read(demo_folder / "results").table("figures")["figure"])
    assert listed == set(FIGURES)
