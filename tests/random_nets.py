"""Seeded random nets that mix every element type, with gapped and unsorted indices."""

import numpy as np
import pandapower as pp
from helpers import empty_net


def random_net(seed, *, rundcopp_safe=False):
    """With `rundcopp_safe`, it leaves out all that rundcopp is known to get wrong."""
    rng, net = np.random.default_rng(seed), empty_net()
    net.sn_mva = float(rng.choice([1, 100]))
    labels = iter((1 + rng.permutation(400)).tolist())

    def mixed():
        return {"index": next(labels), "in_service": rundcopp_safe or rng.random() > 0.12}

    def price(et, element, sign=1):
        if not rundcopp_safe and rng.random() < 0.4:
            slopes = np.sort(sign * rng.uniform(10, 50, 3))
            pp.create_pwl_cost(
                net, element, et, [[10 * i, 10 * i + 10, slope] for i, slope in enumerate(slopes)]
            )
        else:
            plain = sign < 0 and rundcopp_safe
            cp2, cp0 = (0, 0) if plain else (rng.choice([0, 0.05]), rng.uniform(0, 9))
            pp.create_poly_cost(
                net, element, et, sign * rng.uniform(10, 50), cp0_eur=cp0, cp2_eur_per_mw2=cp2
            )

    def line(a, b, **more):
        ohm, ka, parallel = (
            more.pop("ohm", rng.uniform(0.2, 0.5)),
            rng.uniform(0.25, 0.7),
            int(rng.integers(1, 3)),
        )
        return pp.create_line_from_parameters(
            net,
            a,
            b,
            rng.uniform(5, 30),
            0.1,
            ohm,
            10,
            ka,
            parallel=parallel,
            df=0.9,
            max_loading_percent=80,
            **more,
        )

    high = [pp.create_bus(net, 110, index=next(labels)) for _ in range(8)]
    medium = [pp.create_bus(net, 20, index=next(labels)) for _ in range(2)]
    low, fused, remote, dead, off = (
        pp.create_bus(net, kv, index=next(labels)) for kv in (10, 110, 110, 110, 110)
    )
    net.bus.loc[off, "in_service"] = False

    for a, b in zip(high, high[1:] + high[:1], strict=True):
        line(a, b, index=next(labels))
    line(high[0], high[4], **mixed())
    line(high[1], high[5], ohm=-0.05 if seed % 3 == 0 else 0.3, **mixed())
    line(high[2], off, **mixed())
    line(high[3], fused, **mixed())
    pp.create_switch(net, high[6], line(high[2], high[6], **mixed()), "l", closed=rng.random() < 0.5)
    pp.create_switch(net, high[3], fused, "b", index=next(labels))
    pp.create_switch(net, high[0], dead, "b", closed=False, index=next(labels))
    pp.create_impedance(net, high[1], high[7], 0.01, rng.uniform(0.02, 0.2), 90, **mixed())

    for i, changer in enumerate(["Ratio", "Ideal", "Symmetrical"]):
        trafo = pp.create_transformer_from_parameters(
            net,
            high[i],
            medium[i % 2],
            60,
            115,
            20,
            0.4,
            12,
            25,
            0.1,
            shift_degree=rng.uniform(-1, 1),
            tap_side=rng.choice(["hv", "lv"]),
            tap_neutral=0,
            tap_pos=int(rng.integers(-3, 4)),
            tap_step_percent=0 if changer == "Ideal" else 1.5,
            tap_step_degree=0.4,
            tap_changer_type=changer,
            max_loading_percent=90,
            parallel=1 + i % 2,
            index=next(labels),
        )
    pp.create_switch(net, medium[0], trafo, "t", closed=rng.random() < 0.5, index=next(labels))
    three = pp.create_transformer3w_from_parameters(
        net,
        high[5],
        medium[1],
        low,
        110,
        21,
        10,
        63,
        40,
        25,
        10,
        11,
        12,
        0.3,
        0.31,
        0.32,
        30,
        0.1,
        shift_mv_degree=0.5,
        shift_lv_degree=150,
        tap_side="hv",
        tap_step_percent=1.2,
        tap_step_degree=0,
        tap_neutral=0,
        tap_pos=int(rng.integers(-3, 4)),
        tap_changer_type="Ratio",
        max_loading_percent=100,
        index=next(labels),
    )
    pp.create_switch(net, medium[1], three, "t3", closed=rng.random() < 0.7, index=next(labels))

    def anywhere():
        return rng.choice([*high, *medium, fused])

    for bus in (high[0], remote, *([high[4]] if seed % 2 else [])):
        index = None if rundcopp_safe else next(labels)
        price("ext_grid", pp.create_ext_grid(net, bus, va_degree=5, min_p_mw=-20, max_p_mw=200, index=index))
    for _ in range(3):
        price("gen", pp.create_gen(net, anywhere(), 5, min_p_mw=2, max_p_mw=60, **mixed()))
    price("sgen", pp.create_sgen(net, anywhere(), 0, min_p_mw=0, max_p_mw=30, controllable=True, **mixed()))
    price(
        "load", pp.create_load(net, anywhere(), 0, min_p_mw=0, max_p_mw=30, controllable=True, **mixed()), -1
    )
    storage = pp.create_storage(net, anywhere(), 0, 10, min_p_mw=-9, max_p_mw=9, controllable=True, **mixed())
    price("storage", storage, -1)

    for bus in (*high, *medium, low, remote, off):
        pp.create_load(
            net, bus, rng.uniform(4, 16), scaling=rng.uniform(0.5, 1.2), controllable=False, **mixed()
        )
    for name in ("wind_a", "wind_b"):
        pp.create_sgen(net, anywhere(), 12, scaling=0.9, controllable=False, name=name, index=next(labels))
    pp.create_load(net, dead, 3, controllable=False, index=next(labels))
    pp.create_storage(net, anywhere(), -2, 10, scaling=0.5, controllable=False, **mixed())
    pp.create_ward(net, anywhere(), 2, 1, 0 if rundcopp_safe else 1.5, 1, **mixed())
    pp.create_xward(net, anywhere(), 2, 1, 0 if rundcopp_safe else 0.5, 1, 1, 5, 1, **mixed())
    pp.create_motor(
        net, anywhere(), 2, 0.9, efficiency_percent=90, loading_percent=70, scaling=1.1, **mixed()
    )
    pp.create_shunt(net, high[2], 1, p_mw=0.4, vn_kv=100, step=2, max_step=3, **mixed())
    if not rundcopp_safe:
        pp.create_switch(net, high[2], high[7], "b", z_ohm=rng.uniform(5, 20), index=next(labels))
        price("gen", pp.create_gen(net, anywhere(), 6, scaling=0.5, controllable=False, **mixed()))
        pp.create_asymmetric_load(net, anywhere(), 1, 0.5, 0.2, scaling=0.8, **mixed())
        pp.create_asymmetric_sgen(net, anywhere(), 0.3, 0.5, 0.2, **mixed())
        for ends in ((high[6], remote), (high[7], high[3])):
            pp.create_dcline(net, *ends, 0, rng.choice([0, 3]), 0, 1, 1, max_p_mw=15, **mixed())
    return net
