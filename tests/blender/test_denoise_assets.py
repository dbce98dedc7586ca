"""Models that an artist made have no noise, however small their features are."""

import pytest

from tools.clean_assets import ASSETS, clean_asset
from tools.measures import normal_error
from tools.shapes import solve


@pytest.mark.parametrize("name", ASSETS)
def test_a_modelled_asset_stays(name):
    points, faces = clean_asset(name)
    assert normal_error(points + solve("denoise", points, faces).layers[0], points, faces) < 0.5
