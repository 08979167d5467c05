"""One date's listed options as expiries, each checked against itself and then against the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxpricer.market.options import neighbours
from jaxpricer.market.options.american import Converted, Quoted, without_early_exercise
from jaxpricer.market.options.expiry import Expiry, label_of, screen
from jaxpricer.market.options.forwards import (
    Carried,
    forward_and_discount,
    forward_from_deep_quotes,
    is_one_sided,
)
from jaxpricer.market.options.omissions import NO_FORWARD, NO_PARITY, OLD, Omissions
from jaxpricer.market.options.parity import (
    Pairs,
    consistent_pairs,
    obeys_parity,
    own_rate,
    pooled_rates,
)
from jaxpricer.market.options.strikes import by_strike, of_one_root, untraded_are_old
from jaxpricer.market.options.symbols import is_european, is_us_ticker
from jaxpricer.support.reports import first_few

_ODD_FORWARD, _OFF_THE_SMILE = "at an expiry with an odd forward", "far from the smile"


@dataclass
class OneDate:
    """Builds the expiries of one quote date.

    Attributes:
        name: Of the source, for messages.
        notes: The chain's, which this adds to.
        spot_error: For calls or puts alone: the forwards that the quotes have shown so far, over
            those from the spot.
    """

    name: str
    notes: list[str]
    omitted: Omissions
    spot_error: float = 1.0

    def expiries(self, rows: pd.DataFrame) -> list[Expiry]:
        """Those that have a usable quote."""
        groups = [self._current_rows(group) for _, group in rows.groupby("maturity")]
        listed = [by_strike(self.name, group) for group in groups]
        is_vol = rows["is_vol"].any()
        # Implied volatilities are taken as those of European options already.
        converted = None if is_vol else self._as_european(rows, groups, listed)
        sides = converted.sides if converted else [its_sides for _, its_sides in listed]
        pairs = [
            consistent_pairs(strikes, calls * (not is_vol), puts, _is_traded(strikes, group))
            for (strikes, _), (calls, puts), group in zip(listed, sides, groups, strict=True)
        ]
        rates, odd_rates = _rates(groups, pairs, converted)

        expiries = []
        from_parity: dict[Expiry, float] = {}
        for i, (strikes, as_listed) in enumerate(listed):
            carried = forward_and_discount(groups[i], sides[i], pairs[i], rates[i])
            american = as_listed if converted else None
            if expiry := self._expiry(groups[i], strikes, sides[i], pairs[i], carried, american):
                expiries.append(expiry)
                from_parity |= {expiry: odd_rates[i]} if carried.is_from_parity else {}
        if rows["underlying"].iloc[0] != "VIX":  # Its forwards are futures, tied by no carry.
            odd = self._with_odd_forwards(from_parity)
            expiries = [expiry for expiry in expiries if expiry not in odd]
        return self._on_their_smiles(expiries)

    def _current_rows(self, group: pd.DataFrame) -> pd.DataFrame:
        group = of_one_root(group, self.omitted.left_out)
        if not untraded_are_old(self.name, group):
            return group
        self.omitted.left_out[OLD] += int((~group["is_traded"] & (group["ask"] > 0)).sum())
        self.omitted.notes.append(
            f"At {_label(group)}, the prices with no volume give another forward than those that "
            "traded, and are left out."
        )
        return group[group["is_traded"]]

    def _as_european(
        self,
        rows: pd.DataFrame,
        groups: list[pd.DataFrame],
        quotes: list[tuple[np.ndarray, np.ndarray]],
    ) -> Converted | None:
        """The quotes without their early-exercise premiums, or None if they have none."""
        stated, underlying = rows["exercise"].mode()[0], rows["underlying"].iloc[0]
        if stated == "european" or (not stated and is_european(underlying)):
            return None
        is_likely = bool(stated) or is_us_ticker(underlying)
        expiries = [Quoted(*own, group) for own, group in zip(quotes, groups, strict=True)]
        converted = without_early_exercise(expiries, is_likely, is_certain=bool(stated))
        if converted or is_likely:
            style = "European, as they obey parity"
            if converted:
                style = "American, less their early-exercise premiums"
            advice = "" if stated else " If that is wrong, set exercise (--exercise)."
            self.notes.append(f"{self.name}: the options are taken as {style}.{advice}")
        return converted

    def _expiry(
        self,
        group: pd.DataFrame,
        strikes: np.ndarray,
        sides: np.ndarray,
        pairs: Pairs,
        carried: Carried,
        american: np.ndarray | None,
    ) -> Expiry | None:
        """None if it has no forward, or no usable quote."""
        first, left_out = group.iloc[0], self.omitted.left_out
        forward, discount, _, assumed = carried
        self.notes += [f"{self.name}: {assumption}" for assumption in assumed]
        if not (obeys_parity(pairs) and forward > 0):
            reason = NO_FORWARD if obeys_parity(pairs) else NO_PARITY
            left_out[reason] += int(((group["bid"] > 0) & (group["ask"] > 0)).sum())
            self.omitted.notes.append(f"{_label(group)} is left out, {reason}.")
            return None
        is_vol = bool(first["is_vol"])
        if is_one_sided(sides) and not is_vol:
            forward = self._as_the_quotes_show(group, strikes, sides, forward, discount)
        market = float(first["maturity"]), forward, discount
        screened = screen(
            strikes, sides, is_vol, first["is_cleaned"], *market, self.omitted, _label(group)
        )
        when = first["quoted"], first["expiry"], bool(first["is_morning"])
        expiry = Expiry(*when, *market, strikes, *screened, first["settles"], american)
        return expiry if expiry.usable.any() else None

    def _as_the_quotes_show(
        self,
        group: pd.DataFrame,
        strikes: np.ndarray,
        sides: np.ndarray,
        given: float,
        discount: float,
    ) -> float:
        """A long expiry's quotes are seldom deep enough to tell, so it keeps what was found."""
        is_from_spot = group["forward"].isna().all()
        start = given * self.spot_error if is_from_spot else given
        forward = forward_from_deep_quotes(strikes, sides, start, discount)
        self.spot_error = forward / given
        if forward != given:
            self.omitted.doubts.append(
                f"At {_label(group)}, the forward is taken as {forward:,.2f} and not {given:,.2f}, "
                "which quotes deep in the money rule out. Check the spot and the dividends."
            )
        return forward

    def _with_odd_forwards(self, overruled: dict[Expiry, float]) -> set[Expiry]:
        """Of expiries whose forwards are from parity, each with its overruled rate or NaN."""
        odd_rates = {expiry: rate for expiry, rate in overruled.items() if not np.isnan(rate)}
        odd = neighbours.odd_forwards(list(overruled), suspects=odd_rates)
        for expiry, expected in odd.items():
            self.omitted.left_out[_ODD_FORWARD] += int(expiry.usable.sum())
            self.omitted.doubts.append(
                f"{expiry.label} is left out: its forward is {expiry.forward:,.2f}, where its "
                f"neighbours give {expected:,.2f}. Its calls or its puts may be stale."
            )
        self.omitted.notes += [
            f"At {expiry.label}, parity gives a rate of {rate:.1%}, but "
            f"{-np.log(expiry.discount) / expiry.maturity:z.1%} is used."
            for expiry, rate in odd_rates.items()
            if expiry not in odd
        ]
        return set(odd)

    def _on_their_smiles(self, expiries: list[Expiry]) -> list[Expiry]:
        off = neighbours.off_the_smile(expiries)
        if off:
            named = [f"{k:g} at {e.label}" for e, rows in off.items() for k in e.strikes[rows]]
            self.omitted.left_out[_OFF_THE_SMILE] += len(named)
            self.omitted.notes.append(
                f"Quotes far from their smile are left out: the strikes {first_few(named)}."
            )
        return [e.without_strikes(off[e]) if e in off else e for e in expiries]


def _rates(
    groups: list[pd.DataFrame], pairs: list[Pairs], converted: Converted | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each expiry's rate, and the one that its own quotes imply if that is overruled, or NaN."""
    maturities = np.array([group["maturity"].iloc[0] for group in groups])
    own, errors = np.transpose(list(map(own_rate, pairs, maturities)))
    around = neighbours.rates_around(own, errors, maturities)
    fits = np.isnan(around)
    rates = converted.rates if converted else pooled_rates(own, np.where(fits, errors, np.inf))
    is_absurd = np.isinf(errors) & (own != 0)
    return np.where(fits, rates, around), np.where(fits & ~is_absurd, np.nan, own)


def _is_traded(strikes: np.ndarray, group: pd.DataFrame) -> np.ndarray:
    """Whether an option at each strike has traded today."""
    return np.isin(strikes, group["strike"][group["is_traded"]])


def _label(group: pd.DataFrame) -> str:
    return label_of(*group[["expiry", "is_morning", "maturity"]].iloc[0])
