"""Feedback gains from Riccati recursions, and the linear covariance of the loop that they close."""
