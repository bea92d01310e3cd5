"""The form algebra: calling a user's form so that it yields the coefficients of an integral."""
