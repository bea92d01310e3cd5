"""Solving for one value of a parameter after another: load steps and continuation."""
