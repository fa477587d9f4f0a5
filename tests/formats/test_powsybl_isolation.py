"""Neither a fork nor a user's own PowSyBl configuration changes what is read or written."""

import json
import multiprocessing
import os
import re
import subprocess
import sys

import pytest
from files_support import DATA
from powsybl_support import pypowsybl, saved, small_network

import rpd

CONFIGURATION = """
import:
  postProcessors: [replaceTieLinesByLines]
"""
READ_BOTH_WAYS = """
import sys, pypowsybl, rpd
rpd.save_case(rpd.load_case(sys.argv[1]), sys.argv[2])
print(len(pypowsybl.network.load(sys.argv[1]).get_identifiables()))
"""


def read_in(environment, path):
    """rpd's case, and the count of what PowSyBl finds when it is left to itself."""
    command = [sys.executable, "-c", READ_BOTH_WAYS, path, path.with_name("case.json")]
    found = subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return json.loads(command[-1].read_text(encoding="utf-8")), int(found.stdout)


def read_here(path):
    rpd.save_case(rpd.load_case(path), path.with_name("here.json"))
    found = len(pypowsybl.network.load(str(path)).get_identifiables())
    return json.loads(path.with_name("here.json").read_text(encoding="utf-8")), found


def test_a_configuration_file_changes_nothing(tmp_path):
    network = pypowsybl.network.create_eurostag_tutorial_example1_with_tie_lines_and_areas()
    path = saved(network, tmp_path, "XIIDM")
    (tmp_path / "config.yml").write_text(CONFIGURATION)
    case, found = read_in({"GRAALVM_OPTIONS": f"-Dpowsybl.config.dirs={tmp_path}"}, path)
    plain_case, plain_found = read_here(path)
    assert found != plain_found
    assert case == plain_case


def test_import_parameters_in_the_environment_change_nothing(tmp_path):
    path = saved(
        pypowsybl.network.create_four_substations_node_breaker_network(), tmp_path, "CGMES"
    )
    name = "IIDM.IMPORT.CGMES.IMPORT_NODE_BREAKER_AS_BUS_BREAKER"
    case, found = read_in({f"IMPORT_EXPORT_PARAMETERS_DEFAULT_VALUE__{name}": "true"}, path)
    plain_case, plain_found = read_here(path)
    assert found != plain_found
    assert case == plain_case


def test_post_processors_in_the_environment_change_nothing(tmp_path):
    network = pypowsybl.network.create_eurostag_tutorial_example1_with_tie_lines_and_areas()
    path = saved(network, tmp_path, "XIIDM")
    case, found = read_in({"IMPORT__POST_PROCESSORS": "replaceTieLinesByLines"}, path)
    plain_case, plain_found = read_here(path)
    assert found != plain_found
    assert case == plain_case


def test_solver_settings_in_the_environment_change_nothing(tmp_path):
    """The file has no solution, so PowSyBl's power flow gives its battery's Q."""
    path, text = tmp_path / "grid.xiidm", (DATA / "powsybl" / "remote-battery.xiidm").read_text()
    path.write_text(re.sub(r' (v|angle|[pq][123]?)="[^"]*"', "", text))
    case, _ = read_in({"LOAD_FLOW_DEFAULT_PARAMETERS__DISTRIBUTED_SLACK": "false"}, path)
    assert case == read_here(path)[0]


def read_and_write(path):
    case = rpd.load_case(path)
    rpd.save_case(case, path.with_name("again.zip"), original=path)
    return case


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_forked_child_reads_writes_and_refuses_as_its_parent_does(tmp_path):
    path = saved(small_network(), tmp_path, "CGMES")
    case = rpd.load_case(path)
    (tmp_path / "cut.xiidm").write_text('<network xmlns="http://www.powsybl.org/schema/iidm/1_0"')
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(read_and_write, [path]).get(timeout=120) == case
        with pytest.raises(rpd.InputError, match=r"cut\.xiidm"):
            pool.apply_async(rpd.load_case, [tmp_path / "cut.xiidm"]).get(timeout=120)
    assert rpd.load_case(tmp_path / "again.zip").branches == case.branches
