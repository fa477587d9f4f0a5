"""The scripts in docs/examples."""

import runpy
from pathlib import Path

from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[1] / "docs/examples"


def test_the_monte_carlo_study_solves_its_samples_and_plots_them(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["monte_carlo.py", "5", str(tmp_path / "spread.png")])
    table = runpy.run_path(str(EXAMPLES / "monte_carlo.py"), run_name="__main__")["table"]
    assert table.price.between(0.2, 0.6).all()
    assert table.price.nunique() == table.load_mw.nunique() == 5
    assert imread(tmp_path / "spread.png").std() > 0.05
