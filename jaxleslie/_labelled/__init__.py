"""The labelled functions: they check input, run an analysis and return a dataset."""
