"""Fitting models, from what the live front ends make of labelled signal."""
