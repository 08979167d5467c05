"""Chains as exchanges and vendors write them. All prices are synthetic."""

import pytest
from chains import TABLE, assert_is_the_table, long_table

import jaxpricer as jp


def nse(title="CALLS,,PUTS"):
    lines = [title, ",OI,VOLUME,IV,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,IV,VOLUME,OI,"]
    for k, call_bid, call_ask, put_bid, put_ask in TABLE.itertuples(index=False):
        call, put = f"9,7,-,-,75,{call_bid},{call_ask}", f"75,{put_bid},{put_ask},-,19.9,3,1"
        lines.append(f',{call},"{k:,.2f}",{put},')
    return "\n".join(lines)


def test_a_title_names_the_two_sides_of_the_strike(write):
    assert_is_the_table(jp.read_chain(write(nse()), maturity="84D"))
    with pytest.raises(jp.InputError, match="against put-call parity"):
        jp.read_chain(write(nse("PUTS,,CALLS")), maturity="84D")


@pytest.mark.parametrize(
    "columns",
    [
        {"Volume": 1, "VOLUME": 2},
        {"iv": "n.m.", "last": -1, "last trade date": "never"},
        {"spot": 0},
        {"dividend yield": 1.4},
        {"settlement": "Cash"},
    ],
    ids=str,
)
def test_a_column_that_is_not_needed_blocks_nothing(columns):
    assert_is_the_table(jp.read_chain(long_table(days=84, **columns)))
