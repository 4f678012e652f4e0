"""R's .rda, .RData and .rds files. They are parsed as data, and nothing in them is evaluated.

A class is either understood or refused by name, since its bare numbers may mean something else.
"""
