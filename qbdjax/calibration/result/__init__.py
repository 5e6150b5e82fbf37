"""The labelled results of fits and predictions."""
