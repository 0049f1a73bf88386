"""The effect of dose switching in switchers, by transporting the low-dose arm of a fixed-dose trial."""

from importlib.metadata import version

__version__ = version("doseswitch")
