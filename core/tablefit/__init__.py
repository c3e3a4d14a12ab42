"""From a table of measurements to a Gaussian mixture, with a report of what was done."""

from core.tablefit.table import TableFit, fit_table

__all__ = ["TableFit", "fit_table"]
