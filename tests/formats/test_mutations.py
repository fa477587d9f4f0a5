"""Damaged RAW and MATPOWER text gives a case or a refusal, and an empty field its default."""

import re

import pytest
from files_support import DATA, FJORD, grid_of, load_text
from hypothesis import given, settings
from hypothesis import strategies as st

import rpd

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
DEVICES = {
    "TWO-TERMINAL DC": "'DC',1,1,10,500\n1,1,90,15,0,1\n4,1,90,15,0,1",
    "VSC DC LINE": "'VSC',1,5\n1,1,2,200,0.9\n2,2,2,40,0.9",
    "IMPEDANCE CORRECTION": "1,0.9,2,1.3,4",
    "FACTS DEVICE": "'F',1,4,1,5,1",
    "INDUCTION MACHINE": "3,'1',1,1,2,1,1,1,1,1,5,20,2,4.5",
}
RAW = re.sub(
    r"BEGIN (.*) DATA\n", lambda m: m[0] + (DEVICES.get(m[1], "") + "\n").lstrip(), FJORD
).replace("90.0,0.0,2,1\n", "90.0,0.0,2,1,0,1,0,1,0,1,2,0.9\n", 1)
MATPOWER = (DATA / "fjord.m").read_text(encoding="utf-8") + (
    "mpc.switch = [\n20 30 0 0 0 9 1;\n];\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
)
TOKEN = re.compile(r"[\w.+-]+|.", re.S)
DAMAGE = [
    "", "0", "-1", "1", "2", "3", "4", "0.5", "99", "1e300", "-1e300", "1e-300", "NaN", "Inf", "x",
    "'", '"', ",", "\n", "\n0\n", "/", "/0", ";", "]", "[", "%", "...", "Q", "é", "1" * 30,
]  # fmt: skip


@pytest.mark.parametrize(("suffix", "text"), [(".raw", RAW), (".m", MATPOWER)], ids=["raw", "m"])
@QUICK
@given(random=st.randoms(use_true_random=True))
def test_damage_never_crashes(tmp_path_factory, suffix, text, random):
    tokens, folder = TOKEN.findall(text), tmp_path_factory.getbasetemp()
    numbers = [k for k, token in enumerate(tokens) if token[-1].isdigit()]
    for _ in range(random.randint(1, 3)):
        place = random.choice(numbers if random.random() < 0.8 else range(len(tokens)))
        tokens[place] = random.choice(DAMAGE)
    path, copy = folder / f"damaged{suffix}", folder / f"copy{suffix}"
    try:
        case = load_text(path, "".join(tokens))
    except rpd.InputError:
        return
    loads = [load.name for load in case.loads if load.name.startswith("L")]
    rpd.save_case(case.with_load(loads, p_mw=1.25), copy, original=path)
    assert all(
        load.p_mw == pytest.approx(1.25) or abs(stored.p_mw) > 1e9
        for load, stored in zip(rpd.load_case(copy).loads, case.loads, strict=True)
        if load.name in loads
    )


# Each field in braces holds PSS/E's default for it.
DEFAULTS = """{0},{100},33,{0},{0},{60}
title

1,{' '},400,3,{1},{1},2,{1},{0},{1.1},{0.9},{1.1},{0.9}
2,{' '},130,{1},{1},{1},{1},{1},{0},{1.1},{0.9},{1.1},{0.9}
3,{' '},{0},{1},{1},{1},{1},{1},{0},{1.1},{0.9},{1.1},{0.9}
0
2,{'1'},{1},{1},{1},50,{0},{0},{0},{0},{0},{1},{1},{0}
0
2,{'1'},{1},{0},5
0
1,{'1'},{0},{0},{9999},{-9999},{1},{0},{100},{0},{1},{0},{0},{1},{1},{100},{9999},{-9999},{2},{1}
0
2,3,{'1'},{0},0.1,{0},{0},{0},{0},{0},{0},{0},{0},{1},{1},{0},{1},{1}
0
1,2,{0},{'1'},{1},{1},{1},{0},{0},{2},{' '},{1}
{0},0.1,{100}
{1},{0},{0},{0},{0},{0},1,{0},{1.1},{0.9},{1.1},{0.9},{33},{0},{0},{0},{0}
{1},{0}
1,2,{0},'2',2,2,{1},{0},{0},{2},{' '},{1}
{0},0.1,{100}
{400},{0},{0},{0},{0},{0},{0}
{130},{0}
1,2,3,{'1'},{1},2,{1},{0},{0},{2},{' '},{1}
{0},0.1,{100},{0},0.2,{100},{0},0.25,{100},{1},{0}
{1},{0},{0},{0}
{1},{0},{0},{0}
{1},{0},{0},{0}
0
1,{0},{0},{10},{' '}
0
{' '},1,{0},10,500
1,1,90,15,0,1
2,1,90,15,0,1
0
'VSC',{1},{0}
1,1,{1},200,{1},{0},{0},{0}
2,2,2,40,{1},{0},{0},{0}
0 / BEGIN FACTS DEVICE DATA
'F',2,{0},{1},{0},{0},{1},{9999}
0
2,{1},{0},{1},{1},{1},{0},{100},{' '},{0},2,5,{0},{0}
0
Q
"""


@settings(QUICK, max_examples=80)
@given(random=st.randoms(use_true_random=True), share=st.sampled_from([0.05, 0.5, 1]))
def test_an_empty_field_is_its_default(tmp_path_factory, random, share):
    path = tmp_path_factory.getbasetemp() / "defaults.raw"
    whole = load_text(path, re.sub("[{}]", "", DEFAULTS))
    text = re.sub(r"\{(.*?)\}", lambda m: "" if random.random() < share else m[1], DEFAULTS)
    if random.random() < 0.5:
        text = re.sub(r"(?<=[^,\n]),+$", "", text, flags=re.M)
    assert load_text(path, text) == whole


def test_matpowers_optional_columns_are_their_defaults(tmp_path):
    text = (DATA / "fjord.m").read_text(encoding="utf-8")
    short = load_text(tmp_path / "short.m", text.replace("\t-360\t360", ""))
    assert grid_of(short) == grid_of(rpd.load_case(DATA / "fjord.m"))
