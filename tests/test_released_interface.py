"""A program written against a release keeps working. Names may be added, but never taken away."""

from interface_listing import DATA, listing


def test_every_released_name_argument_flag_and_column_is_still_there(tmp_path):
    # What support/interface_listing.py printed under each release.
    released = (DATA / "released-interface.txt").read_text("utf-8").splitlines()
    assert sorted({*released} - {*listing(tmp_path)}) == []
