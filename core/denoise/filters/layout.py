"""The sizes of the learned filter, and which rows of a block's weights serve what."""

WIDTH = 32  # Numbers that an element remembers: two of the widest vector registers.
FEATURES = 16  # Numbers that describe a pair of neighbours.
MOVES = 5  # Directions that a block offers each element.
OUTPUTS = 2 * MOVES + 1  # A gain for each move and for its part along the normal; then a verdict.

# The first row of each matrix. A bias is the last row before the next group.
OWN = 0
THEIRS = OWN + WIDTH
PAIR = THEIRS + WIDTH
STATE = PAIR + FEATURES + 1
MESSAGE = STATE + WIDTH
UPDATE = MESSAGE + WIDTH + 1
OUTPUT = UPDATE + WIDTH
ATTENTION = OUTPUT + WIDTH + 1
START = ATTENTION + 2  # Only the first block uses these: they turn the settings into a state.
ROWS = START + 4

LEAST_ATTENTION = 1e-6  # Keeps the sum of an element's weights above 0.
