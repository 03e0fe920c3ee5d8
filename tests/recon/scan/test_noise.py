import numpy as np
import pytest

import msso_fast as mf
from tests.problems import to_kspace
from tests.recon.cases import lines, noise, receive_array, tissue

SHAPE = (96, 80)


@pytest.mark.parametrize("coils", [0, 8])
@pytest.mark.parametrize(("crisp", "level"), [(True, 0.004), (True, 0.03), (False, 0.03)])
def test_all_methods_find_the_same_and_the_right_noise(crisp, coils, level):
    image = mf.simulate.shepp_logan(SHAPE) if crisp else tissue(SHAPE)
    maps = np.array(list(receive_array(SHAPE, coils))) if coils else None
    kspace = to_kspace(image * (maps if coils else 1), 2).astype(np.complex64)
    kspace = (kspace + noise(kspace.shape, level)) * (
        lines(80, 2) if coils else mf.simulate.variable_density(SHAPE, 0.5)
    )
    found = [solver(kspace, maps=maps).noise for solver in (mf.homotopic_l0, mf.total_variation, mf.giraf)]
    assert found == pytest.approx([found[0]] * 3, rel=1e-3)
    assert level / 2 < found[0] < 2 * level
