"""The parts of compare_layers.py and compare_sequences.py."""
