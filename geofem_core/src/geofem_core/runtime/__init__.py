"""Threads, compiled kernels, memory limits and reports of progress."""
