"""The project's files that tests read."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXAMPLES = ROOT / "examples"
CURVE = ROOT / "calibration" / "data" / "spx_2020-08-27_quotes.csv"
BOOK = EXAMPLES / "book.csv"
MARKET_FLAGS = (
    *("--model", EXAMPLES / "model.toml"),
    *("--closes", EXAMPLES / "synthetic_closes.csv"),
    *("--date", "2020-03-31"),
)
CHAIN = ROOT / "calibration" / "data" / "synthetic_chain.csv"
