"""With a grid up: python main.py ./pricer"""

import os
import sys

import gridloom

market = {"spot": 100, "rate": 0.05, "volatility": 0.2}

with gridloom.connect() as grid, grid.open_session(host=[os.path.abspath(sys.argv[1])], init=market) as session:
    for price in session.map([{"strike": strike, "years": 1} for strike in (90, 100, 110)]):
        print(f"{price:.4f}")
