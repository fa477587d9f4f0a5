"""Small grids with regulators and neighbours."""

from rpd import Branch, Bus, Case, Load, Unit


def line(first, second, x_pu=0.1, **fields):
    return Branch(f"{first}-{second}", first, second, r_pu=x_pu / 7, x_pu=x_pu, **fields)


def hub(shares=(50, 50)):
    """Two plants hold the voltage of the hub together. A third, at the dam, holds its own."""
    box = {"q_min_mvar": -60, "q_max_mvar": 120, "p_min_mw": 0, "p_max_mw": 200}
    remote = {"v_set_pu": 1.0, "regulated_bus": "hub", "target_pu": 0.98, **box}
    limits = {"base_kv": 132, "v_min_pu": 0.9, "v_max_pu": 1.05}
    return Case(
        name="hub",
        buses=[Bus(it, reference=it == "dam", **limits) for it in ("dam", "far", "near", "hub")],
        branches=[
            *(line("far", "hub", 0.14), line("near", "hub", 0.03)),
            *(line("dam", "hub", 0.2), line("dam", "far", 0.2)),
        ],
        loads=[Load("town", "hub", p_mw=200, q_mvar=90)],
        units=[
            Unit("dam", "dam", p_mw=53, v_set_pu=1.0, **box),
            Unit("far", "far", p_mw=90, q_share_pct=shares[0], **remote),
            Unit("near", "near", p_mw=60, q_share_pct=shares[1], **remote),
        ],
    )


def upstream():
    """A town below a grid that is not ours, with a wind park that can shift 15 MVAr."""
    return Case(
        name="upstream",
        buses=[Bus("grid", reference=True, border=True), Bus("town")],
        branches=[line("grid", "town")],
        loads=[Load("town", "town", p_mw=60, q_mvar=30)],
        units=[
            Unit("neighbour", "grid", v_set_pu=1.0),
            Unit("park", "town", p_mw=20, q_min_mvar=-15, q_max_mvar=15, droop_pct=0),
        ],
    )
