"""Whole networks for the benchmarks: their graphs, in each engine's format, and the engines."""
