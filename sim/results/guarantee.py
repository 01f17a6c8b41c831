"""The guarantee's arithmetic: what it pays each home, and the least charge for straying.

A home that takes part pays the bill of its battery left alone, whatever its meter shows. Wear
beyond that battery's is repaid. Wear below it is the home's to keep, and counts towards its reward.
So the only thing that a home can gain by straying is less wear, and the charge must outweigh that.
"""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from sim.results.header import settings
from sim.results.money import DAYS_A_YEAR, prices_in
from sim.results.schema.offer import DepartureTest, OfferTerms

OFFER_PARTS = ("guarantee", "wear_repaid", "reward", "straying")
"""What an offer adds to a home's payments. What the utility pays is negative."""
_PRICE_STEPS = 1000
"""The charge is the first thousandth above the tie, so that following is strictly the best."""


@dataclass(frozen=True)
class Guarantee:
    """The guarantee under one policy, whose data are `policy`."""

    policy: xr.Dataset
    daily_saving: Floats
    """The fall in total cost for a household. It is NaN on the days that do not count."""

    def settle(self, gain: xr.DataArray) -> tuple[Floats, OfferTerms]:
        """The payments, (homes, OFFER_PARTS), given each home's `gain` by part without them."""
        takes_part, wear_price = self._takes_part, prices_in(self.policy).wear
        wear_saved, rewards = gain.sel(part="wear").to_numpy(), self._rewards(self.daily_saving)
        price, test = settings(self.policy)["offer"].get("straying_price"), None
        if "spell_of" in self.policy:
            price, test = self._test_departures(price)
        price = wear_price if price is None else price
        parts = (
            gain.drop_sel(part="wear").sum("part").to_numpy(),
            np.minimum(wear_saved, 0.0),
            np.minimum(np.maximum(wear_saved, 0.0) - rewards, 0.0),
            price * self._strayed_kwh(),
        )
        terms = OfferTerms(
            homes=int(takes_part.sum()),
            household_share=settings(self.policy)["offer"]["household_share"],
            yearly_reward=DAYS_A_YEAR * float(rewards[takes_part].mean()),
            wear_price=wear_price,
            straying_price=price,
            departures=test,
        )
        return np.where(takes_part, parts, 0.0).T, terms

    @property
    def _takes_part(self) -> np.ndarray:
        return self.policy["offered_kwh"].to_numpy() > 0

    def _rewards(self, daily_saving: Floats) -> Floats:
        """Each home's part of a day's saving, by usable capacity. A loss is not shared."""
        known, capacity_kwh = daily_saving[np.isfinite(daily_saving)], self.policy["offered_kwh"]
        saving = max(float(known.mean()), 0.0) if len(known) else 0.0
        share = settings(self.policy)["offer"]["household_share"]
        return share * saving * (capacity_kwh / capacity_kwh.mean()).to_numpy()

    def _strayed_kwh(self) -> Floats:
        """What real batteries strayed on a mean day. A simulated follower does not."""
        if "home_departure_kwh" not in self.policy:
            return np.zeros(self.policy.sizes["home"])
        strayed_kwh = self.policy["home_departure_kwh"].sel(metered_home=self.policy["home"])
        strayed_kwh = strayed_kwh.isel(date=np.isfinite(self.daily_saving))
        return strayed_kwh.fillna(0.0).mean("date").to_numpy()

    def _departing(self, spells: range) -> tuple[Floats, Floats, int]:
        """What each departure saves and strays if these spells are settled together, and the days.

        Both tables are sums, (homes that take part, departures).
        """
        sums = self.policy[
            ["following_extra_wear", "departing_extra_wear", "departing_strayed_kwh"]
        ].isel(spell=spells)
        following, departing, strayed_kwh = (t.to_numpy().sum(axis=0) for t in sums.values())
        in_spells = np.isin(self.policy["spell_of"], spells)
        days = int(in_spells.sum())
        rewards = days * self._rewards(self.daily_saving[in_spells])
        saved = np.maximum(rewards[:, None], -departing) - np.maximum(rewards, -following)[:, None]
        return saved[self._takes_part], strayed_kwh[self._takes_part], days

    def _least_price(self, spells: range) -> float:
        """The least charge at which no departure pays, in any one of `spells` or in all of them."""
        tie = 0.0
        for part in (spells, *(range(spell, spell + 1) for spell in spells)):
            saved, strayed_kwh, _ = self._departing(part)
            strays = strayed_kwh > 1e-6
            tie = max(tie, np.max(saved[strays] / strayed_kwh[strays], initial=0.0))
        return (math.floor(_PRICE_STEPS * tie) + 1) / _PRICE_STEPS

    def _test_departures(self, given: float | None) -> tuple[float, DepartureTest]:
        """Fix the charge on the earlier half of the days, unless it is `given`, and confirm it."""
        spells, price = range(self.policy.sizes["spell"]), given
        later = spells[len(spells) // 2 * (given is None) :]
        if price is None:
            price = self._least_price(spells[: len(spells) // 2])

        def yearly_gains(spells: range, price: float) -> dict[str, float]:
            saved, strayed_kwh, days = self._departing(spells)
            largest = DAYS_A_YEAR / days * (saved - price * strayed_kwh).max(axis=0)
            return dict(zip(self.policy["departure"].to_numpy(), largest.tolist(), strict=True))

        misreport, on_tariff = (
            DAYS_A_YEAR * self.policy[f"home_{name}_gain"].to_numpy()[self._takes_part]
            for name in ("misreport", "tariff")
        )
        leaving = on_tariff - DAYS_A_YEAR * self._rewards(self.daily_saving)[self._takes_part]
        days, confirming_days = (self._departing(part)[2] for part in (spells, later))
        return price, DepartureTest(
            fixing_days=days - confirming_days,
            confirming_days=confirming_days,
            gains_without_charge=yearly_gains(spells, 0.0),
            gains=yearly_gains(spells, price),
            confirming_gains=yearly_gains(later, price),
            least_straying_price=self._least_price(spells),
            misreport_gain=float(misreport.mean()),
            leaving_share=float((leaving > 0).mean()),
            largest_leaving_gain=float(leaving.max()),
        )
