"""Figures of what the analysis found. Nothing is computed here, and pyplot is not used."""
