"""Runs reflectors in turns on a workload, and writes their medians as a table, JSON and a chart."""

import json
import os
import re
import sys
from html import escape
from statistics import median

import baseline
import harness
from harness import megabytes, say, seconds

COLOURS = {"vpnrr": "#d9480f", "baseline": "#f59f00", "relay": "#adb5bd", "bird": "#1971c2", "gobgp": "#0c8599", "frr": "#6741d9", "openbgpd": "#2f9e44"}
TITLES = {"vpnrr": "vpnrr", "baseline": "baseline", "relay": "relay", "bird": "BIRD", "gobgp": "GoBGP", "frr": "FRR", "openbgpd": "OpenBGPD"}
KEY = {**TITLES, "baseline": "baseline: another build of vpnrr", "relay": "relay: only copies UPDATEs, the floor"}
WORKLOADS = {
    "rtc": "100 PEs each take their own VPNs, of 1M routes",
    "full": "20 PEs each take all of 1M routes",
    "unique": "10 PEs each take all of 1M routes, no two with the same attributes",
    "one-rd": "5 PEs, and 1M routes under one RD",
    "wide": "1,000 PEs each take all of 100,000 routes",
    "internet": "8 PEs offer the same 1M prefixes under one RD",
    "unicast": "4 PEs offer the same 1.2M unicast prefixes",
    "paced": "200 PEs each read all of 1M routes at 2 MB a second",
    "rtc-10m": "1,000 PEs each take their own VPNs, of 10M routes",
    "rtc-100m": "200 PEs each take their own VPNs, of 100M routes",
    "fabric": "4 PEs each take 1M MAC routes in 500,000 RDs",
    "srv6": "4 PEs each take 1M routes with a SID of their own",
    "rt-sets": "4 PEs each take 1M routes with an RT of their own",
}
STATIC_FILTERS = "BIRD, FRR and OpenBGPD have no RT Constraint, and run rtc with a static export filter for each PE."
# What vpnrr load says when another reflector lacks what a workload needs.
LACK = re.compile(r"\w[\w ]* has no EVPN|does not offer .*")
# The wrong routes that follow from how another reflector works, whatever its settings.
KNOWN_FAULTS = {
    ("frr", "with the wrong SID"): "FRR does not pass the Prefix-SID on unchanged",
    ("openbgpd", "with the wrong label"): "OpenBGPD sends a route with the label of another of its paths",
}


def installed(asked):
    daemons = []
    for daemon in asked or harness.DAEMONS:
        program, package = harness.OTHERS.get(daemon, (None, None))
        if program and not harness.which(program):
            obstacle = f"{program} is missing: apt install {package}"
        elif daemon == "openbgpd" and os.geteuid() != 0:
            obstacle = "OpenBGPD starts only as root"
        else:
            daemons.append(daemon)
            continue
        if asked:
            sys.exit(obstacle)
        say(f"{daemon} is left out, since {obstacle}")
    return daemons


def lack(daemon, error):
    """Why another reflector cannot serve a workload, if that is what the error says."""
    for (name, words), reason in KNOWN_FAULTS.items():
        if name == daemon and words in error:
            return reason
    found = daemon in harness.OTHERS and LACK.search(error)
    return found.group() if found else None


def scenarios_for(daemon, scenarios):
    """The relay keeps no table, and no capability would tell that a reflector lacks legacy filtering."""
    return [name for name in scenarios if daemon == "vpnrr" or daemon != "relay" and name != "legacy"]


def compare(vpnrr, workload, daemons, scenarios, flags, runs, timeout, once_above=None, baseline_program=None):
    """The daemons take turns, so that a slow spell of the machine hits them alike.

    The daemon "baseline" is `baseline_program`, another build of vpnrr, under the generator of this one.
    """
    if workload in harness.INTERNET_WORKLOADS:
        scenarios = []
    results = {daemon: {"runs": [], "error": None, "timed-out": False, "cannot-serve": None} for daemon in daemons}
    for run in range(runs):
        for daemon, result in results.items():
            slowest = max((report["measurements"]["load"]["seconds"] for report in result["runs"]), default=0)
            if result["error"] or once_above and slowest > once_above:
                continue
            kind, program = ("vpnrr", baseline_program) if daemon == "baseline" else (daemon, None)
            case = ["--workload", workload, *flags], scenarios_for(kind, scenarios)
            try:
                result["runs"].append(harness.measure(vpnrr, kind, *case, timeout, program=program))
                outcome = seconds(result["runs"][-1]["measurements"]["load"]["seconds"])
            except harness.RunFailed as failure:
                outcome = result["error"] = str(failure)
                result["timed-out"] = isinstance(failure, harness.TimedOut)
                result["cannot-serve"] = lack(daemon, outcome)
            say(f"{workload}, {daemon}, run {run + 1}: {outcome}")
    for result in results.values():
        result["median"] = {} if result["error"] else medians(result["runs"])
    return results


def medians(reports):
    figures = {}
    for name in reports[0]["measurements"]:
        steps = [report["measurements"][name] for report in reports]
        times = [step["latency"]["p99-seconds"] if "latency" in step else step["seconds"] for step in steps]
        cpu = [step["reflector-cpu-seconds"] for step in steps]
        figures[name] = {
            "seconds": median(times),
            "range-seconds": [min(times), max(times)],
            "is-p99": "latency" in steps[0],
            "peak-rss-bytes": median(step["reflector-peak-rss-bytes"] for step in steps),
            "cpu-seconds": None if None in cpu else median(cpu),
            "generator-cpu-seconds": median(step["generator-cpu-seconds"] for step in steps),
            "routes-per-update": median(step["routes-per-update"] for step in steps),
            "needless": max(step["needless"] + step["echoed"] for step in steps),
        }
    return figures


def absence(result):
    if result["cannot-serve"]:
        return f"cannot serve: {result['cannot-serve']}"
    return result["error"] if result["timed-out"] else "failed" if result["error"] else "not offered"


def has_static_filters(results):
    return any({"bird", "frr", "openbgpd"} & set(results.get(workload, ())) for workload in ("rtc", "rtc-10m"))


def table(results):
    rows = []
    for workload, by_daemon in results.items():
        ours = by_daemon.get("vpnrr", {}).get("median", {})
        steps = dict.fromkeys(["load", *(name for result in by_daemon.values() for name in result["median"])])
        for step, (daemon, result) in ((step, item) for step in steps for item in by_daemon.items()):
            figures = result["median"].get(step)
            if not figures:
                if step == "load" or daemon != "relay":
                    rows.append([workload, step, TITLES[daemon], absence(result), *[""] * 8])
                continue

            def ratio(key):
                return f"{figures[key] / ours[step][key]:.2f}" if ours.get(step, {}).get(key) else ""

            time, cpu = harness.with_range(figures["seconds"], *figures["range-seconds"]), figures["cpu-seconds"]
            rows.append(
                [workload, f"{step} (p99)" if figures["is-p99"] else step, TITLES[daemon]]
                + [time, ratio("seconds"), megabytes(figures["peak-rss-bytes"]), ratio("peak-rss-bytes")]
                + ["" if cpu is None else seconds(cpu), seconds(figures["generator-cpu-seconds"])]
                + [f"{figures['routes-per-update']:.1f}", f"{figures['needless']:,}", str(len(result["runs"]))]
            )
    header = ["Workload", "Step", "Reflector", "Time (min to max)", "x vpnrr", "Peak RSS", "x vpnrr", "CPU", "Generator CPU"]
    return harness.markdown([*header, "Routes an UPDATE", "Needless", "Runs"], rows)


def chart(results, caption, flags):
    """Bars of time and memory for the load. Each workload has its own linear scale.

    `flags` may have resized the workloads, so they stand in place of the descriptions.
    """
    panels = [(150, "seconds", seconds, "Time to converge"), (520, "peak-rss-bytes", megabytes, "Peak memory")]
    width, row, y = 280, 18, 96

    def text(x, y, words, style=""):
        return f'<text x="{x:.0f}" y="{y}" {style}>{escape(words)}</text>'

    heading = "Loading a routing table: time until every PE has its routes, and the reflector's memory"
    parts = [f"<title>{escape(heading)}</title>", text(12, 26, heading, 'font-size="15" font-weight="bold"')]
    x = 12
    for daemon in dict.fromkeys(daemon for by_daemon in results.values() for daemon in by_daemon):
        parts.append(f'<rect x="{x}" y="41" width="12" height="12" fill="{COLOURS[daemon]}"/>')
        parts.append(text(x + 17, 51, KEY[daemon]))
        x += 46 + 6 * len(KEY[daemon])
    parts += [text(x, 84, title, 'font-weight="bold"') for x, _, _, title in panels]
    for workload, by_daemon in results.items():
        parts.append(text(12, y + 12, workload, 'font-weight="bold"'))
        parts.append(text(panels[0][0], y + 12, " ".join(flags) or WORKLOADS[workload], 'fill="#666"'))
        y += row
        loads = {daemon: result["median"].get("load") for daemon, result in by_daemon.items()}
        for daemon, load in loads.items():
            parts.append(text(142, y + 12, TITLES[daemon], 'text-anchor="end"'))
            for x, key, spell, _ in panels if load else []:
                length = max(1, width * load[key] / max(other[key] for other in loads.values() if other))
                parts.append(f'<rect x="{x}" y="{y + 1}" width="{length:.1f}" height="{row - 4}" fill="{COLOURS[daemon]}"/>')
                parts.append(text(x + length + 6, y + 12, spell(load[key])))
            if not load:
                parts.append(text(panels[0][0], y + 12, absence(by_daemon[daemon]), 'font-style="italic"'))
            y += row
        y += 12
    notes = ["Shorter is better, and each workload has its own scale.", caption]
    if has_static_filters(results):
        notes[0] += f" {STATIC_FILTERS}"
    parts += [text(12, y + 8 + 14 * line, note, 'font-size="10" fill="#666"') for line, note in enumerate(notes)]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="880" height="{y + 34}" font-family="sans-serif" font-size="12">\n'
        '<rect width="100%" height="100%" fill="white"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def write(results, environment, args):
    """Writes compare.md, compare.json and compare.svg, and returns the text of the first."""
    caption = harness.describe(environment)
    text = f"{table(results)}\n{caption}\n"
    if has_static_filters(results):
        text += f"\n{STATIC_FILTERS}\n"
    record = {"environment": environment, "flags": args.flags, "results": results}
    if all("baseline" in by_daemon for by_daemon in results.values()):
        text += "\n" + baseline.table(results)
        record["against-baseline"] = baseline.ratios(results)
    (args.output / "compare.md").write_text(text, encoding="utf-8")
    (args.output / "compare.json").write_text(json.dumps(record, indent=1) + "\n")
    (args.output / "compare.svg").write_text(chart(results, caption, args.flags), encoding="utf-8")
    return text
