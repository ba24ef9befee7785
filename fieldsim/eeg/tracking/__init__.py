"""Anaesthetic depth, second by second: rejection, features and the Kalman filter."""
