import pytest
from rich.console import Console

from jaxpricer.support.reports import ReportTable

pytestmark = pytest.mark.versions

HEADINGS = ("trade", "status", *(f"model {i}" for i in range(9)))
ROWS = [
    (name, "awaiting payment", *(f"{-1_234_567 * (i + 1) - row:,}" for i in range(9)))
    for row, name in enumerate(("plain", "volatility"))
]


def printed(width):
    console = Console(width=width, color_system=None)
    with console.capture() as capture:
        console.print(ReportTable("Value", HEADINGS, "ll" + "r" * 9, ROWS, ["A note."]))
    return capture.get().splitlines()


@pytest.mark.parametrize("width", range(30, 150, 7))
def test_a_wide_table_keeps_every_number_beside_the_name_of_its_row(width):
    lines = printed(width)
    assert max(map(len, lines)) <= width
    for name, *cells in ROWS:
        own = [word for line in lines if line.startswith(name) for word in line.split()[1:]]
        assert own == " ".join(cells).split()


def test_a_table_that_fits_is_printed_in_one_part():
    width = max(len(line.rstrip()) for line in printed(200))
    assert len(printed(width)) == len(printed(200)) == len(ROWS) + 5
    assert len(printed(width - 1)) > len(printed(width))
