"""The calls that compose the stages: make, assemble, constrain, solve, measure, write."""
