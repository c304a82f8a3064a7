"""A made-up distribution grid on which voltage binds before any line does."""

from __future__ import annotations

import pandapower as pp

_OVERHEAD, _CABLE = "94-AL1/15-ST1A 20.0", "NA2XS2Y 1x185 RM/25 12/20 kV"
# From bus, to bus, km and type.
_LINES = (
    *((bus, bus + 1, 3.0, _OVERHEAD) for bus in range(1, 7)),
    (1, 8, 3.5, _CABLE),
    *((bus, bus + 1, 3.5, _CABLE) for bus in range(8, 12)),
)
_PLANTS = ((7, 4.0), (4, 3.0), (12, 6.0))


def feeder_wind() -> pp.pandapowerNet:
    """A synthetic 20 kV grid with two long feeders and three wind plants, for `ac=True`.

    The plants "wind_0" to "wind_2" forecast 4, 3 and 6 MW. They can be curtailed, and give no reactive
    power. Energy is worth 50 per MWh at the ext_grid, and voltages must stay within 0.95 and 1.05 pu.
    """
    net = pp.create_empty_network(name="feeder_wind")
    pp.create_bus(net, 110.0, name="grid", min_vm_pu=0.9, max_vm_pu=1.1)
    names = ["substation", *(f"north {i}" for i in range(1, 7)), *(f"south {i}" for i in range(1, 6))]
    pp.create_buses(net, len(names), 20.0, name=names, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, vm_pu=1.02), "ext_grid", 50.0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100.0)
    for start, end, km, kind in _LINES:
        pp.create_line(net, start, end, km, kind, max_loading_percent=100.0)
    pp.create_loads(net, range(2, 13), 0.15, 0.05, controllable=False)
    for number, (bus, mw) in enumerate(_PLANTS):
        limits = {"min_p_mw": 0.0, "max_p_mw": mw, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
        pp.create_sgen(
            net, bus, mw, sn_mva=1.5 * mw, name=f"wind_{number}", type="WP", controllable=True, **limits
        )
    return net
