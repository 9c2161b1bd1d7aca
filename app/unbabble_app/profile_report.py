"""The profile as tables and as a picture."""

from pathlib import Path
from typing import Any

from unbabble_app.figures import saved_figure
from unbabble_app.findings import count_of
from unbabble_app.profiler import BLOCKS, SAFE_SHARE
from unbabble_app.terminal import plain, table

NO_LOOP = (
    "No loop: the probe was not heard in the input, so there is no round-trip figure. "
    "Connect the output to the input, or hold a loudspeaker to the microphones."
)


def _budget(report: dict[str, Any]) -> str:
    rows = [
        (delay["stage"], delay["basis"], "-" if delay["ms"] is None else f"{delay['ms']:.1f}")
        for delay in report["budget"]
    ]
    forked = any(delay.get("route") not in (None, "", "monitor") for delay in report["budget"])
    total = "total", "slowest route" if forked else "", f"{report['total_ms']:.1f}"
    return table([("Latency", "Basis", "ms"), *rows, total], 2)


def _callback(callback: dict[str, Any]) -> str:
    rows = [
        (name, *(f"{ms:.3f}" for ms in callback[key].values()))
        for name, key in (("thread CPU", "cpu_ms"), ("wall clock", "wall_ms"))
    ]
    stages = ", ".join(f"{name} {ms:.3f}" for name, ms in callback["stage_mean_ms"].items())
    return (
        table([("Callback, ms", "median", "99 %", "99.9 %", "maximum"), *rows])
        + "\nPeriod {period_ms:.2f} ms, load {load:.1%}, jitter {jitter_ms:.2f} ms, "
        "{dropouts} dropouts in {callbacks} callbacks.".format(**callback)
        + f"\nMean by stage, ms: {stages}."
    )


def _shares(report: dict[str, Any]) -> dict[str, list[float]]:
    shares: dict[str, list[float]] = {}
    for row in report["sweep"]:
        shares.setdefault(row["algorithm"], []).append(
            100 * row["cpu_ms"]["p99.9"] / row["period_ms"]
        )
    return shares


def as_text(report: dict[str, Any], probed: bool) -> str:
    parts = [plain(f"{report['source']}; {report['algorithm']}, {count_of(report['sources'])}")]
    parts += [_budget(report), _callback(report["callback"])]
    if probed:
        loop = report["round_trip_ms"]
        parts.append(
            NO_LOOP if loop is None else f"Round trip, output to input: {loop:.1f} ms, measured."
        )
    rows = [(name, *(f"{s:.0f} %" for s in shares)) for name, shares in _shares(report).items()]
    parts.append(
        "99.9th percentile of thread CPU time, as a share of the period\n"
        + table([("Block, frames", *map(str, BLOCKS)), *rows])
    )
    block, limit = report["smallest_safe_block"], f"under {SAFE_SHARE:.0%} of the period"
    parts.append(
        f"Smallest safe block: {block} frames ({limit})."
        if block
        else f"No block stays {limit}. Use fewer channels or a lower rate."
    )
    return "\n\n".join(parts)


def draw(report: dict[str, Any], path: Path) -> None:
    with saved_figure(path, 11, 4) as figure:
        figure.suptitle(plain(report["source"]))
        budget, load = figure.subplots(1, 2)
        names = [f"{delay['stage']}\n({delay['basis']})" for delay in report["budget"]]
        values = [delay["ms"] or 0 for delay in report["budget"]]
        budget.bar_label(
            budget.barh(names, values), [f"{value:.1f}" for value in values], padding=3
        )
        budget.set(xlabel="Delay (ms)", title=f"Microphone to ear: {report['total_ms']:.1f} ms")
        budget.invert_yaxis()
        budget.margins(x=0.12)
        for name, shares in _shares(report).items():
            load.plot(list(map(str, BLOCKS)), shares, "o-", label=name)
        load.axhline(100 * SAFE_SHARE, color="gray", linestyle="--", label="safe below")
        load.set(xlabel="Block (frames)", ylabel="Share of the period (%)", ylim=(0, None))
        load.set_title("Callback CPU time, 99.9th percentile")
        load.legend()
