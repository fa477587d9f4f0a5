"""What a user's own constraint costs in time."""

from comparison.process import isolated
from comparison.report import duration, table, times

CASES = ("nordic44", "case118", "case_ACTIVSg2000")


def run(report, names, options):
    rows = []
    for name in names:
        plain, bounded = isolated("run_rpd.with_own_bound", name, options.repeats)
        rows.append([name, duration(plain), duration(bounded), times(bounded / plain)])
        report.at_most(f"A bound of the user's on {name}", bounded / plain, 2)
    note = "The bound halves the shift of the unit that would raise its Q most."
    table("A constraint of the user's", ["Case", "Plain", "With it", "Ratio"], rows, note)
