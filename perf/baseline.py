"""Holds the medians of vpnrr against those of another build of it, which ran in turns with it."""

import harness
from harness import megabytes, seconds

FIGURES = [("Time", "seconds", seconds), ("Reflector CPU", "cpu-seconds", seconds), ("Peak RSS", "peak-rss-bytes", megabytes)]


def ratios(results):
    """By workload and step, each of our figures divided by the baseline's. Steps that either lacks are left out."""
    found = {}
    for workload, by_daemon in results.items():
        ours, theirs = by_daemon["vpnrr"]["median"], by_daemon["baseline"]["median"]
        found[workload] = {
            step: {key: ours[step][key] / theirs[step][key] if theirs[step][key] else None for _, key, _ in FIGURES}
            for step in ours
            if step in theirs
        }
    return found


def table(results):
    rows = []
    for workload, steps in ratios(results).items():
        if not steps:
            rows.append([workload, "load", *["failed"] * len(FIGURES)])
        for step, by_key in steps.items():
            ours, theirs = (results[workload][daemon]["median"][step] for daemon in ("vpnrr", "baseline"))
            cells = [
                "" if by_key[key] is None else f"{by_key[key]:.2f} ({spell(ours[key])} / {spell(theirs[key])})"
                for _, key, spell in FIGURES
            ]
            rows.append([workload, step, *cells])
    header = ["Workload", "Step", *(title for title, _, _ in FIGURES)]
    return "vpnrr against the baseline; below 1 is better:\n\n" + harness.markdown(header, rows)
