"""Recorded EEG, explained by the models."""
