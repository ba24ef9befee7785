"""A run or a sweep from its description to its stores."""
