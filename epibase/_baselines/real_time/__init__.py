"""What data in real time ask of every forecaster: late reports, and values that will change.

A model's `fit` takes `@in_real_time`, and its `forecast` takes `@from_real_time`.
"""
