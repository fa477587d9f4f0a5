"""A small grid in every revision of RAW."""

from rpd.formats.psse.layouts import sections

RATES = ",".join(["300", "330", "360", *["0"] * 9])
# One grid, typed from each revision's own description of its records.
OLD = {
    "BUS": "1,'A',220,3,0,0,1,1,1.02,0,1\n2,'B',132,1,0.5,8,1,1,1,0,1\n3,'C',132,2,0,0,1,1,1,0,1",
    "LOAD": "2,'1',1,1,1,150,50,0,0,0,0,1",
    "GENERATOR": "1,'1',100,0,200,-200,1.02,0,250,0,0.2,0,0,1,1,100,400,0,1,1\n"
    "3,'1',50,0,200,-200,1.02,0,250,0,0.2,0,0,1,1,100,400,0,1,1",
    "BRANCH": "2,-3,'1',0.02,0.08,0.02,300,330,360,0,0,0,0,1,12.5,1,1",
    "TRANSFORMER": "1,2,0,'1',1,1,1,0,0,2,'T',1,1,1\n0.003,0.1,100\n"
    "1.01,0,0,300,330,360,1,2,1.1,0.9,1.03,1.01,17,0,0,0\n1,0",
    "SWITCHED SHUNT": "2,1,1.05,0.95,0,100,'',10,2,10",
}
V31 = OLD | {
    "BUS": "1,'A',220,3,1,1,1,1.02,0\n2,'B',132,1,1,1,1,1,0\n3,'C',132,2,1,1,1,1,0",
    "FIXED SHUNT": "2,'1',1,0.5,8",
    "BRANCH": "2,3,'1',0.02,0.08,0.02,300,330,360,0,0,0,0,1,1,12.5,1,1",
}
V33 = V31 | {"SWITCHED SHUNT": "2,1,0,1,1.05,0.95,0,100,'',10,2,10"}
V34 = V33 | {
    "BRANCH": f"2,3,'1',0.02,0.08,0.02,'LINE',{RATES}",
    "TRANSFORMER": V33["TRANSFORMER"].replace("300,330,360", RATES),
}
V35 = V34 | {
    "GENERATOR": V34["GENERATOR"].replace("1.02,0,", "1.02,0,0,").replace("400,0,", "400,0,0,"),
    "TRANSFORMER": V34["TRANSFORMER"].replace(",1,2,1.1", ",1,2,0,1.1"),
    "SWITCHED SHUNT": "2,'1',1,0,1,1.05,0.95,0,0,100,'',10,1,2,10",
}
RECORDS = {30: OLD, 31: V31, 32: V33, 33: V33, 34: V34, 35: V35}


def raw_text(revision, header=None, **more):
    records = RECORDS[revision] | {name.replace("_", " "): text for name, text in more.items()}
    body = "".join(f"{records.get(name, '')}\n0\n".lstrip() for name in sections(revision))
    return f"{header or f'0,100,{revision},0,1,50'}\ntitle\n\n{body}Q\n"
