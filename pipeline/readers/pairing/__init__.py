"""Put the rows of responses and predictors side by side."""
