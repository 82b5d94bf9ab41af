"""A small library of process units, joined by Pyomo `Port`s and `Arc`s."""

from pyomo_daeo.flowsheet.contents import jacket, weir
from pyomo_daeo.flowsheet.freedom import degrees_of_freedom
from pyomo_daeo.flowsheet.phase_chart import plot_phases
from pyomo_daeo.flowsheet.ports import add_port
from pyomo_daeo.flowsheet.stream_table import stream_table
from pyomo_daeo.flowsheet.unit import Flowsheet, define, specify, unit
from pyomo_daeo.flowsheet.units.column import Column
from pyomo_daeo.flowsheet.units.controller import PIController
from pyomo_daeo.flowsheet.units.decanter import Decanter
from pyomo_daeo.flowsheet.units.feed import Feed
from pyomo_daeo.flowsheet.units.heat_exchanger import HeatExchanger
from pyomo_daeo.flowsheet.units.mixer import Mixer
from pyomo_daeo.flowsheet.units.product import Product
from pyomo_daeo.flowsheet.units.pump import Pump
from pyomo_daeo.flowsheet.units.splitter import Splitter
from pyomo_daeo.flowsheet.units.tray import Tray
from pyomo_daeo.flowsheet.units.valve import CheckValve, ReliefValve, Valve
from pyomo_daeo.flowsheet.units.vessel import Vessel

__all__ = [
    "CheckValve",
    "Column",
    "Decanter",
    "Feed",
    "Flowsheet",
    "HeatExchanger",
    "Mixer",
    "PIController",
    "Product",
    "Pump",
    "ReliefValve",
    "Splitter",
    "Tray",
    "Valve",
    "Vessel",
    "add_port",
    "define",
    "degrees_of_freedom",
    "jacket",
    "plot_phases",
    "specify",
    "stream_table",
    "unit",
    "weir",
]
