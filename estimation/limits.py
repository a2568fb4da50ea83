"""Limits on an analysis, set well above real use. The limits on tables are in `estimation.tables`."""

FORMULA_CHARACTERS = 4_000
FORMULA_DEPTH = 20
FORMULA_TERMS = 200
FACTOR_LEVELS = 500
PARAMETERS = 1_000
DESIGN_CELLS = 200_000_000
CANDIDATE_MODELS = 2_048
REPLICATES = 1_000_000
CHAINS = 16
DRAWS = 100_000
