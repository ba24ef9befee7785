"""From tracked or fitted tables to labels: training, scoring and applying."""
