"""daqd: data logger, live monitor and acceptance test for PV plants.

Only `daqd.api` and `__version__` are public. Every other module may change in any release.
"""

__version__ = "0.2.0"
