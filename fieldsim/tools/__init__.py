"""Commands that examine the machine."""
