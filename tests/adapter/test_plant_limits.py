import numpy as np
from helpers import WIND, fresh

from pp_drcc.adapter.plant_limits import capped_samples


def test_only_a_capped_sgen_loses_its_surplus():
    net, samples = fresh(), np.array([[2.0, 3.0, 4.0], [-2.0, -3.0, -4.0]])
    assert capped_samples(net, [*WIND, ("load", 1)], samples) is samples
    net.sgen.loc[1, "capped"] = True
    assert capped_samples(net, [*WIND, ("load", 1)], samples).tolist() == [[2, 0, 4], [-2, -3, -4]]
