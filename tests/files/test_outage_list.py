import pandas as pd
import pytest

from rpd import InputError
from rpd.files.outage_list import read_outage_list

OUTAGES = {"Både linjer": ("L1", "L2"), "Plant": ("3020",)}


@pytest.mark.parametrize(
    "text",
    [
        "outage,element\nBåde linjer,L1\nPlant,3020\nBåde linjer,L2\n",
        "List of 2027\n\nContingency;Element 1;Element 2;Remark\nBåde linjer;L1;L2;x\nPlant;3020;;",
    ],
)
def test_elements_stand_on_several_rows_or_side_by_side(tmp_path, text):
    (tmp_path / "list.csv").write_text(text, "utf-8")
    assert read_outage_list(tmp_path / "list.csv") == OUTAGES


def test_a_workbook_and_a_frame_give_the_same(tmp_path):
    rows = {"outage": [*OUTAGES], "element": ["L1", 3020], "element 2": ["L2", None]}
    pd.DataFrame(rows).to_excel(tmp_path / "list.xlsx", index=False)
    assert read_outage_list(tmp_path / "list.xlsx") == OUTAGES
    assert read_outage_list(pd.DataFrame(rows).set_index("outage")) == OUTAGES
    assert read_outage_list(pd.DataFrame({"elements": OUTAGES})) == OUTAGES


def test_a_lone_column_lists_single_outages():
    frame = pd.DataFrame({"element": ["L1", "G"]})
    assert read_outage_list(frame) == {"L1": ("L1",), "G": ("G",)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outage,element\nA,L1\n,L2\n", "line 3: the outage has no name"),
        ("outage,element\nA,\n", "line 2: 'A' takes no element"),
        ("outage,element,active\nA,L1,no\n", "column 'active' is not known"),
        ("element,element 2\nL1,L2\n", "no column is headed 'outage'"),
        ("outage,element\n", "no rows under the header"),
    ],
)
def test_a_faulty_list_is_refused(tmp_path, text, message):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_outage_list(tmp_path / "list.csv")
