"""A circuit as one value: populations, projections and inputs, with all that follows from a seed.

``parts`` defines that value. ``paper`` expands the paper's tables into it, and ``declared`` the
tables that a user declares. No other module tells the two apart.
"""
