"""What each kind of deviation costs, where a log can be read in several ways.

Only the order of these matters. One misplaced or wrong action explains more than an omission with
an unguided action, and a second try at a step costs next to nothing.
"""

OMITTED, UNGUIDED, LATE_REPEAT, WRONG, MISPLACED = 1.2, 1.0, 0.9, 0.85, 0.8
BEYOND_LAST_STEP, PAST_LIMIT, WRONG_AGAIN, RETRY = 0.5, 0.3, 0.1, 0.06
