import numpy as np
import pytest

import jaxpricer as jp

pytestmark = pytest.mark.versions

HEADINGS = "Trade Date,Futures,Open,Close,Settle\n"


@pytest.mark.parametrize("contract", ["Z (Dec 08)", "Z (Dec 2008)", "VXZ8", "2008-12-17"])
def test_a_contract_is_named_by_month_or_by_date(write, contract):
    rows = (("11/13/2008", 0), ("11/17/2008", 55.5), ("12/17/2008", 51.29))
    futures = jp.read_vix_futures(
        write(HEADINGS + "".join(f"{day},{contract},1,2,{x}\n" for day, x in rows))
    )
    assert (futures.dates.astype(str).tolist(), futures.values.tolist()) == (
        ["2008-11-17"],
        [[55.5]],
    )
    assert 365 * futures.maturities == pytest.approx([30 - 6.5 / 24])
    assert "1 expired and 1 zero" in futures.notes[-1]


def test_files_are_joined_and_early_prices_rescaled(write):
    paths = [
        write(
            f"{HEADINGS}03/23/2007,{name},0,0,{old}\n03/26/2007,{name},0,0,{new}\n",
            f"{name[0]}.csv",
        )
        for name, old, new in (("J (Apr 07)", 131.5, 13.2), ("K (May 07)", 136, 13.7))
    ]
    values = jp.read_vix_futures(paths).values
    np.testing.assert_allclose(values[~np.isnan(values)], [13.15, 13.6, 13.2, 13.7])


def test_a_days_settlements_need_their_date(write):
    path = write(
        "Product,Symbol,Expiration Date,Price\n"
        "VX,VX/H3,2023-03-22,20.05\nIBHY,IBHY/H3,2023-03-01,140\n"
    )
    assert jp.read_vix_futures(path, date="2023-02-15").values.tolist() == [[20.05]]
    with pytest.raises(jp.InputError, match="no date column. Set date"):
        jp.read_vix_futures(path)


def test_a_table_of_other_products_says_so(write):
    path = write("Product,Expiration Date,Price\nIBHY,2023-03-01,140\n")
    with pytest.raises(jp.InputError, match="no row whose product is VX"):
        jp.read_vix_futures(path, date="2023-02-15")
    of_vix = write("Product,Expiration Date,Price\nVX,2023-03-22,20.05\n", "vx.csv")
    assert jp.read_vix_futures([path, of_vix], date="2023-02-15").values.tolist() == [[20.05]]


def test_a_placeholder_is_left_out_with_a_note(write):
    rows = "2023-02-15,H (Mar 23),0,0,20.5\n2023-02-15,J (Apr 23),22.67,22.67,1.00"
    futures = jp.read_vix_futures(write(HEADINGS + rows))
    assert futures.values.tolist() == [[20.5]]
    assert "1 placeholder (1.00) settlements are left out" in futures.notes[-1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2023-02-15,H (Mar 23),0,0,20\n2023-02-15,H (Mar 23),0,0,21", "two prices"),
        ("2023-02-15,H (Mar 23),0,0,0.2", "not the price of a VIX future"),
        ("2023-02-15,front,0,0,20", "neither an expiry date nor a month"),
        ("2023-02-15,H (Mar 23),0,0,0", "no usable settlements"),
    ],
)
def test_faults_are_named(write, rows, message):
    with pytest.raises(jp.InputError, match=message):
        jp.read_vix_futures(write(HEADINGS + rows))


def test_a_starred_price_counts_and_an_untraded_weekly_does_not(write):
    rows = [("VX11/H4", "03-13", 15.5), ("VX/H4", "03-20", 15.5), ("VX/J4", "04-17", "16.25*")]
    lines = ["Symbol,Expiration Date,Price", *(f"{s},2024-{day},{price}" for s, day, price in rows)]
    futures = jp.read_vix_futures(write("\n".join(lines)), date="2024-03-01")
    assert futures.values.tolist() == [[15.5, 16.25]]
    assert "left out as untraded (1 in all)" in futures.notes[-1]
    traded = [f"{line},{volume}" for line, volume in zip(lines, ("Volume", 7, 9, 9), strict=True)]
    assert jp.read_vix_futures(write("\n".join(traded)), date="2024-03-01").values.size == 3
