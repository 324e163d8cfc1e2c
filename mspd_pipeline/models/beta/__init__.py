"""Beta regressions of monthly transition rates."""
