"""Building the node groups that mix layers."""
