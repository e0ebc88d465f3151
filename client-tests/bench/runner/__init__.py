"""Measures BlitzKV beside Valkey and Redis, and writes docs/benchmarks.md."""
