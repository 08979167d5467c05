"""`calibrate --ranges`: how far the one-year strikes can move among nearly equal fits."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import jaxpricer as jp
from jaxpricer.cli.runtime import saved_figure, tell, warn
from jaxpricer.cli.waiting import progress_bar
from jaxpricer.support.clock import TRADING_DAYS
from jaxpricer.support.files import is_same_file, read_bytes
from jaxpricer.support.reports import ReportTable

_CAP = 2.5
_CAPPED = "capped_swap"
_LABELS = {
    "variance_swap": "variance swap",
    _CAPPED: f"variance swap capped at {_CAP}",
    "volatility_swap": "volatility swap",
}
_COMMENT = f"The fit with the {{}} strike for a one-year {_LABELS[_CAPPED]}."

Ranges = dict[str, "jp.PriceRange"]


class RangeFiles(NamedTuple):
    """Where the capped swap's two end models and its picture go, if anywhere."""

    low: Path | None
    high: Path | None
    picture: Path | None


def range_files(out: Path | None, plots: Path | None) -> RangeFiles:
    def beside_out(word: str, suffix: str | None = None) -> Path | None:
        return out and out.with_name(f"{out.stem}.{word}{suffix or out.suffix}")

    picture = plots / "price_range.png" if plots else beside_out("range", ".png")
    return RangeFiles(beside_out("low"), beside_out("high"), picture)


def remove_old_ends(out: Path, kept: Path | None = None) -> None:
    """The end models beside `out` were of the fit that it held. Only our own are removed."""
    for path, side in zip(range_files(out, None)[:2], ("lowest", "highest"), strict=True):
        if path is None or not path.is_file():
            continue
        is_ours = read_bytes(path).startswith(f"# {_COMMENT.format(side)}".encode())
        if is_ours and not (kept and is_same_file(path, kept)):
            path.unlink()
            tell(f"Removed {path}, which was of the earlier fit.")
        else:
            warn(f"{path} is not of this fit, so do not value with both")


def find_ranges(fit: "jp.Fit") -> Ranges:
    swap = jp.VarianceSwap(1.0, TRADING_DAYS, "log")
    contracts = swap, swap.replace(cap=_CAP), jp.VolatilitySwap(1.0, TRADING_DAYS)
    ranges = {}
    with progress_bar("ranges") as update:
        for (name, label), contract in zip(_LABELS.items(), contracts, strict=True):
            update(text=f"the range of a {label}")
            if not sys.stderr.isatty():
                tell(f"Finding the range of a {label}.")
            ranges[name] = fit.price_range(contract)
    return ranges


def save_ranges(ranges: Ranges, files: RangeFiles) -> None:
    span = ranges[_CAPPED]
    for path, end in ((files.low, span.low_fit), (files.high, span.high_fit)):
        if path:
            side = "lowest" if path is files.low else "highest"
            jp.save_model(path, end.model, end.state, comment=_COMMENT.format(side))
            tell(f"Saved {path}.")
    if files.picture:
        with saved_figure(files.picture) as (ax,):
            jp.plots.price_range(span, ax).set_title(f"One-year {_LABELS[_CAPPED]}")
        tell(f"Saved {files.picture}.")


def range_table(ranges: Ranges) -> ReportTable:
    rows = [
        (_LABELS[name], *(f"{strike:.2f}" for strike in _in_volatility_points(span).values()))
        for name, span in ranges.items()
    ]
    notes = list(dict.fromkeys(note for span in ranges.values() for note in span.notes))
    title = "One-year strikes, in volatility points"
    return ReportTable(title, ("daily log returns", "low", "best fit", "high"), "lrrr", rows, notes)


def ranges_as_dict(ranges: Ranges) -> dict[str, Any]:
    def end(fit: "jp.Fit") -> dict[str, Any]:
        return {"error": fit.error, "model": asdict(fit.model), "state": asdict(fit.state)}

    return {
        name: {
            "vol_points": _in_volatility_points(span),
            "converged": span.converged,
            "low_fit": end(span.low_fit),
            "high_fit": end(span.high_fit),
        }
        for name, span in ranges.items()
    }


def _in_volatility_points(span: "jp.PriceRange") -> dict[str, float]:
    power = 0.5 if span.unit == jp.VarianceSwap.unit else 1
    return {name: getattr(span, name) ** power for name in ("low", "value", "high")}
