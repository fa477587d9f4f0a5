"""From powerio's network to a draft case: what all formats share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rpd.case import Bus
from rpd.files.grids.draft import Draft, if_positive, unless_zero
from rpd.files.grids.notes import Notes
from rpd.files.grids.powerio import branches, injections, psse_details
from rpd.files.grids.powerio.naming import Names
from rpd.files.grids.powerio.parsed import Parsed


@dataclass
class Conversion:
    """A format's reader may amend `parsed` before `run`, and add to `draft` after it."""

    parsed: Parsed
    where: str
    owners: Mapping[str, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)

    def __post_init__(self) -> None:
        network = self.parsed.network
        self.draft = Draft(
            self.where, network["base_mva"], network["base_frequency"], notes=self.notes
        )
        self.names = Names(self.parsed, self.draft)

    def run(self) -> Draft:
        network, names, draft = self.parsed.network, self.names, self.draft
        if network["source_format"].startswith("psse"):
            psse_details.apply_wind_modes(self.parsed, names, draft)
            psse_details.note_split_buses(self.parsed, draft)
        self._add_buses()
        branches.add_branches(network, names, draft)
        branches.add_three_winding_transformers(network, names, draft)
        branches.add_switches(network, names, draft)
        injections.add_units(network, names, draft, self.owners)
        injections.add_loads(network, names, draft)
        injections.add_shunts(network, names, draft)
        injections.add_hvdc(network, names, draft)
        injections.add_compensators_and_storage(network, names, draft)
        return draft

    def _add_buses(self) -> None:
        network = self.parsed.network
        areas = {area["number"]: (area.get("name") or "").strip() for area in network["areas"]}
        self.draft.buses += [
            Bus(
                self.names.bus[bus["id"]],
                base_kv=unless_zero(bus["base_kv"]),
                area=areas.get(bus["area"]) or str(bus["area"]),
                v_min_pu=unless_zero(bus["vmin"]),
                v_max_pu=unless_zero(bus["vmax"]),
                reference=bus["kind"] == "REF",
                vm_pu=bus["vm"] or 1.0,
                va_deg=bus["va"],
                in_service=bus["kind"] != "ISOLATED",
                v_min_outage_pu=if_positive(bus["evlo"]),
                v_max_outage_pu=if_positive(bus["evhi"]),
            )
            for bus in network["buses"]
        ]
