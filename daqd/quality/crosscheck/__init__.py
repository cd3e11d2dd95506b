"""Holds channels against each other, the sun and the sky, and leaves out those that are wrong.

`dead`, `meters` and `votes` need only an interval and its past, and so also run live. The others
need hindsight: they run when a period is evaluated, on the whole of it.
"""
