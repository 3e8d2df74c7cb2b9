"""The parts of the ILM that can be swapped. Each serves the simulator and every method alike.

`Transmission`, `Kernel`, `Interval` and `Reporting` take a function of your own.
"""

from ilm_bayes._structure.contact import Exponential, Flows, Gravity, Kernel, PowerLaw
from ilm_bayes._structure.reporting import Reporting, ReportingChange, Weekdays
from ilm_bayes._structure.timing import Interval
from ilm_bayes._structure.transmission import Covariates, Steps, Stop, Transmission, Walk

__all__ = [
    "Covariates",
    "Exponential",
    "Flows",
    "Gravity",
    "Interval",
    "Kernel",
    "PowerLaw",
    "Reporting",
    "ReportingChange",
    "Steps",
    "Stop",
    "Transmission",
    "Walk",
    "Weekdays",
]
