"""The four states of a loan, and the transitions between them."""

STATES = ("P", "D", "S", "W")
LIVE_STATES = ("P", "D")
STATE_NAMES = {"P": "Performing", "D": "Default", "S": "Settled", "W": "Written-off"}
TRANSITIONS = tuple(start + end for start in LIVE_STATES for end in STATES)
BETA_TRANSITIONS = ("PP", "PD", "PS", "DD", "DS", "DW")


def cell(transition: str) -> tuple[int, int]:
    """A transition's row and column in the matrix."""
    return STATES.index(transition[0]), STATES.index(transition[1])
