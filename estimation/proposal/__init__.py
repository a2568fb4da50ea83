"""From tables alone to a proposed analysis, with a reason for each guess and a question for each real doubt.

`suggesting.py` has the steps in order.
"""
