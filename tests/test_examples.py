"""The scripts in docs/examples."""

import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[1] / "docs/examples"


def test_the_monte_carlo_study_solves_its_samples_and_plots_them(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["monte_carlo.py", "5", str(tmp_path / "spread.png")])
    table = runpy.run_path(str(EXAMPLES / "monte_carlo.py"), run_name="__main__")["table"]
    assert table.price.between(0.2, 0.6).all()
    assert table.price.nunique() == table.load_mw.nunique() == 5
    assert imread(tmp_path / "spread.png").std() > 0.05


def test_the_study_finds_what_it_says():
    answers = runpy.run_path(str(EXAMPLES / "study.py"), run_name="__main__")["answers"]
    field, fairness, gencos, offers, flat = answers.values()
    assert field.price.tolist() == pytest.approx([0.295, 0.339], abs=0.002)
    assert fairness.price.tolist() == pytest.approx([0.29, 0.58, 0.68], abs=0.01)
    assert gencos.loc["GenCo 32"].tolist() == pytest.approx([90, 90, 42], abs=1)
    assert gencos.loc["GenCo 18"].tolist() == pytest.approx([78, 78, 609], abs=1)
    assert gencos.loc["all"].tolist() == pytest.approx([889, 1766, 2704], abs=2)
    assert offers.margin.tolist() == pytest.approx([0, 821, 1064, 3315], abs=2)
    assert offers.savings.tolist() == pytest.approx([3391, 2564, 2327, 76], abs=2)
    assert flat.price.tolist() == pytest.approx([0.29, 0.27, 0.26], abs=0.01)
    assert flat.mean_pu.tolist() == pytest.approx([1.081, 1.075, 1.047], abs=0.001)
    assert flat.losses_mw.tolist() == pytest.approx([669.2, 673.6, 706.8], abs=0.1)
