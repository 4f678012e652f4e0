"""A fit from data: least squares, and penalised fits with their tuning."""
