"""The names of graphs and weights. This module is light enough to import at start-up."""

WEIGHTS = ("inverse_distance", "inverse_square", "inverse_one_plus", "gaussian", "uniform")
IMAGE_GRAPHS = ("grid4", "grid8", "nonlocal")
IMAGE_WEIGHTS = ("gaussian", "local_gaussian", "uniform")
