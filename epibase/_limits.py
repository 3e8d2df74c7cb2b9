"""Limits far above real use, so that a slip of the hand fails at once and not after hours."""

MAX_FILE_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_LOADED_BYTES = 2**30
MAX_REGIONS = 20_000
MAX_DAYS = 60_000
MAX_CELLS = 100_000_000
MAX_HORIZON_WEEKS = 52
MAX_DRAWS = 100_000
MAX_SIMULATIONS = 100_000_000
MAX_JOBS = 512
