"""Questions asked of a model: evaluate, optimize, fleet, intervals, sensitivity, decide."""
