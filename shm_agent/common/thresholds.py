"""Every threshold by which a sensor's record of a shaking is judged, with its unit and its reason.

docs/reference/rules.md prints this table, and a test keeps the two alike.
"""

# Missing data

EDGE = 2.0
"""Seconds by which a trigger may follow the start of motion, and the last motion its stop."""
TOO_SHORT_TO_RING_DOWN = 10.0
"""Seconds of a gap, within which no earthquake that does damage can begin and die away."""
SHORT_GAP = 30.0
"""Seconds of a gap, within which such an earthquake leaves ringing or an offset on one side."""
REBOOT = 120.0
"""Seconds within which a logger restarts, and may take its first reading for zero."""
WEATHER_TIME = 3600.0
"""Seconds that the weather needs, at the least, to move a member by its yield deformation."""
MOST_WEATHER = 2.0
"""Yield deformations that are put down to the weather across one gap, however long."""
MOST_OF_THE_SITE = 0.5
"""Share of the sensors that is too few to speak for the rest, since half may stand across a shaking."""
KNOCK = 6.0
"""Seconds of motion on one sensor alone, which are too few for a building to ring down."""
AT_REST = 0.25
"""Share of the trigger within which a member that is at rest stays, beside its noise."""
UNUSUAL = 1.25
"""Factor over a member's usual gusts, from which ringing after a gap may be the tail of an earthquake."""
LONGEST_FILL = 5.0
"""Seconds of one shaking that may be filled in from a partner, so that most of it is still measured."""
FILL_MARGIN = 1.25
"""Factor on the damage of a filled shaking. It is a choice, for partners that differ by a tenth in range."""
LEAST_AGREEMENT = 0.95
"""Correlation of two partners' motion, from which one may stand in for the other."""
BORROWED_PEAK = 0.05
"""Share of the range by which a peak that is filled in may have been higher."""

# Impossible values

SPIKE_OVER_MOTION = 10.0
"""Factor over the usual bend between the samples around it, which no motion of a mass reaches in one step."""
LONGEST_SPIKE = 6
"""Samples within which a spike comes back."""
FEWEST_LEAPS = 8
"""Leaps from which it can be told that each lands where an earlier one left off."""
MOST_SERIES = 8
"""Series that are looked for in one sensor's readings."""
LEAP_RETURNS = 0.15
"""Share of a leap within which it lands where an earlier one left off."""
MOST_LEAPS_RETURN = 0.8
"""Share of the leaps that do so where several series are mixed."""
LEAST_TONE_DAMAGE = 1e-6
"""Damage of a tone from which the agent asks whether it is hum. That is a few seconds of it."""

# A stop

FLAT_OVER_NOISE = 4.0
"""Factor over the noise band that a hidden peak must reach, since noise alone makes short flat tops."""
FLAT_OVER_RANGE = 0.015
"""Share of the range that a hidden peak must reach. Less would add under 5 % to the damage."""
STOP_GIVES = 0.03
"""Share of the range by which a stop may give or bounce. That band then takes the place of the noise band."""
LONGEST_SOFT_STAY = 1.0
"""Seconds at such a stop. A longer stay that is not quite flat is a load, such as a train."""
QUASI_STATIC = 2.0
"""Seconds to cross the whole range at top speed. Only a testing machine is slower, and it holds its peaks."""

# Too few samples to a swing

LEAST_RATE = 15.0
"""Samples a second, below which whole swings of a stiff structure can fall between two samples."""
LARGEST_SLOW_STEP = 0.2
"""Share of the range between two samples below that rate. It means 16 samples to a cycle."""
MOST_HIDDEN = 0.25
"""Share of the damage that peaks between the samples may add. It means about six samples to a cycle."""
LIKELY_HIDDEN = 0.67
"""Share of that which the verdict must bear. It is twice the mean, since samples fall on peaks at random."""
NEGLIGIBLE = 0.002
"""Hidden damage that is only a bound however large its share, since it is a fiftieth of the least reserve."""
BLIND_SPACING = 0.2
"""Seconds between samples, beyond which a logger may average an earthquake away, and show only an offset."""
SLOW_LOGGER = 2.0
"""Seconds between samples, beyond which a logger is not meant to follow any shaking."""
FASTER_THAN_STEEL = 100.0
"""Samples a second that no structure outruns, so that what is still too rough is electrical noise."""

# Too little motion beside the witnesses

ALIVE = 1.5
"""Factor over its range at rest. Noise alone reaches about 1.3."""
STRONG = 0.25
"""Share of the witnesses' largest motion, from which a second is one that tests whether the others move."""
FEWEST_STRONG_SECONDS = 12
"""Seconds that are taken for strong at the least, so that one blip is never a quarter of them."""
CLEARLY_MOVING = 3.0
"""Factor over the noise band, from which a motion cannot be missed or be mistaken for noise."""
STILL = 0.05
"""Share of the expected motion, beside its noise, below which a sensor stands still."""
LONGEST_STILL = 2
"""Seconds for which it may do so, since members do not come to rest at quite the same moment."""
LEAST_SHARE = 0.8
"""Share of its partner's motion that a sound sensor shows. The two legs of a chevron differ by less."""
FEWEST_TURNS = 4
"""Turns that show a structure to sway, which a knock or a slip of the sensor does not."""
