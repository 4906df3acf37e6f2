"""Filters that lower an accelerometer's noise, and the ARMA model of that noise."""

from .arma import ArmaModel, Whiteness, fit_arma, select_arma, whiteness

__all__ = ["ArmaModel", "Whiteness", "fit_arma", "select_arma", "whiteness"]
