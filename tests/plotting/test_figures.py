import runpy
from pathlib import Path

import pytest
from pictures import texts


def test_the_concepts_figure_shows_a_margin_that_ends_at_the_limit():
    script = runpy.run_path(Path(__file__).parents[2] / "docs" / "figures" / "make.py")
    (ax,) = script["concepts"]().axes
    named = dict(zip(texts(ax.texts), ax.texts, strict=True))
    forecast, limit = (named[name].get_position()[0] for name in ("flow at the forecast", "limit"))
    assert (named[""].xy[0], named[""].xyann[0]) == pytest.approx((forecast, limit), abs=1e-3)
    held, passed = (sum(bar.get_height() for bar in bars) for bars in ax.containers)
    assert 0 < passed / (held + passed) < 0.05
    assert script["overview"]().axes[0].get_title().startswith("Risk")
