"""
Prices a book of swaps with QuantLib, on a grid that is up. With --serial, it runs here.

QuantLib's objects cannot be pickled. So the quotes travel, and each host builds its curve from them once, in `setup`.
"""

import sys

import QuantLib as ql

import gridloom

QUOTES = {1: 0.031, 2: 0.033, 5: 0.036, 10: 0.038, 30: 0.039}
BOOK = [{"years": 1 + n % 25, "rate": 0.02 + n % 30 / 1000, "notional": 1e6 * (1 + n % 7)} for n in range(400)]


def build_curve(quotes):
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2027)
    swap = (ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis), ql.Euribor6M())
    helpers = [ql.SwapRateHelper(rate, ql.Period(years, ql.Years), *swap) for years, rate in quotes.items()]
    return ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed()))


def value(trade, curve):
    term, engine = ql.Period(trade["years"], ql.Years), ql.DiscountingSwapEngine(curve)
    index, now = ql.Euribor6M(curve), ql.Period(0, ql.Days)
    return ql.MakeVanillaSwap(term, index, trade["rate"], now, nominal=trade["notional"], pricingEngine=engine).NPV()


def price(trade):
    return value(trade, gridloom.context().environment)


if "--serial" in sys.argv:
    curve = build_curve(QUOTES)
    prices = [value(trade, curve) for trade in BOOK]
else:
    with gridloom.connect() as grid, grid.open_session(price, setup=build_curve, init=QUOTES, name="swaps") as session:
        prices = session.map(BOOK)

print(f"{len(prices)} swaps are worth {sum(prices)!r}")
