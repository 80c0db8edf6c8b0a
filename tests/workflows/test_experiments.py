import re

import pytest

from patops.workflows.experiments.inner_product import PUBLISHED_PERCENT, inner_product
from patops.workflows.experiments.reconstruction import reconstruction


def figure(line):
    return float(re.search(r": (\S+) %", line)[1])


@pytest.mark.parametrize("name", PUBLISHED_PERCENT)
@pytest.mark.slow
def test_the_inner_products_agree_at_the_papers_size(tmp_path, name):
    assert figure(inner_product(name, tmp_path, lambda *_: None, draws=1)[0]) < 1e-9
    assert (tmp_path / f"{name}.png").exists()


@pytest.mark.slow
def test_the_reconstruction_descends_on_a_coarser_grid(tmp_path):
    descent, error, *_ = reconstruction(tmp_path, lambda *_: None, coarsening=5)
    assert descent == "the objective fell at every iteration"
    assert figure(error) < 60
    assert (tmp_path / "reconstruction.png").exists()
