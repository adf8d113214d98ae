"""The demo: a simulated merchant, taken through the real DAGs. `launching` starts it, and `story` tells it."""
