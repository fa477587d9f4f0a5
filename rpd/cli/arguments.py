"""The commands and their flags. Nothing heavy is imported here, so `--help` is instant."""

from argparse import ArgumentParser

from rpd.cli import check, day, flow, run, settle
from rpd.version import __version__

COMMANDS = {"run": run, "day": day, "settle": settle, "flow": flow, "check": check}


def parser() -> ArgumentParser:
    main = ArgumentParser(
        "rpd",
        description="Reactive power pre-dispatch: the set points that cut a grid's losses, and a "
        "fair price for them. Try: rpd run nordic44",
        epilog="Exit codes: 0 done, 1 not solved, 2 bad input.",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"rpd {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for name, module in COMMANDS.items():
        purpose = module.PURPOSE
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        add = command.add_argument
        add("case", metavar="CASE", help="a grid file, or nordic44 or nordic44-wind")
        add("--units", metavar="FILE", help="a unit table, CSV or xlsx")
        add("--encoding", metavar="NAME", help="the code page of files that are not UTF-8")
        add("--json", action="store_true", help="print one JSON object")
        module.add_arguments(command)
    return main
