"""One linear or nonlinear solve: constraints and null spaces out, the solver, its check."""
