"""Reproduce Bing and Wegkamp's simulations, and judge the paper's claims against them."""
