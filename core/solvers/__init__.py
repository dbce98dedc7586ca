"""Solvers on any graph: total variation, its hierarchy and its relatives."""
