"""Time the repeated fit of a bundled run, through what every release has."""

import sys

from timing import seconds

import jaxstock as js

if __name__ == "__main__":
    once = seconds(lambda: js.fit(sys.argv[1]), 1)
    print("fit", seconds(lambda: js.fit(sys.argv[1]), 3 if once > 0.2 else 31, warm=False))
