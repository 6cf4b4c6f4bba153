"""How defects grow, in time or at shocks, from repeated sizings."""
