"""A problem's terms as a residual F(t, x, x', x''), with its derivatives."""
