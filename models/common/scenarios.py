"""The settings and units of advice, shared by the single-stock models."""

import jaxstock as js

# The target spawning-potential ratio, and the limit as a share of the unfished biomass.
SETTINGS = {
    "spr": js.Setting(0.4, positive=True, maximum=0.99),
    "limit": js.Setting(0.2, minimum=0, maximum=1),
}
# The names of reference points, by their unit.
F_POINTS = ("f_msy", "f_spr", "f_01")
BIOMASS_POINTS = ("unfished_biomass", "limit_biomass", "biomass_msy", "biomass_spr")
CATCH_POINTS = ("msy", "recent_catch")
