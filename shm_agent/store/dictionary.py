"""The names in a member's state and status, as a dictionary for zlib. It halves what a commit writes.

Stored records need it to be read, so it must never change. A name that is not here merely packs less well.
"""

import msgspec

_NAMES = """
monitor installation drawn history numbered checkpoints base oldest rescored stale revision rolled_until
counter sifter position marks timed paused_at swing screen fields started seen_time spacing burst_start
burst_count low high slack max_velocity reach kept_time kept_value has_kept joins written varied held
interference fields least floor largest elastic started time step armed direction tip tip_time tip_age turn
turn_time turn_age swing swing_time swing_samples earlier_low earlier_high since low high centre held events
count current before in_events elastic_seconds worst_damage worst_range history motion trigger quiet_time
stuck_time started first_time time value lowest highest rest quiet_seconds window_end low high earlier_low
earlier_high recent_range event_start event_rest event_lowest event_highest last_motion elapsed step
resolution noise flat_since flat_count count tally basis model curve kind terms threshold life_factor
range_only quantity factor force_factor strain_per_reading metres_per_reading yield_strain
elastic_correction zero gate prior_damage source margin rules logging max_velocity max_gap stuck_after
event_trigger event_quiet range high_cycle origin bias resume_at rezeroed prior carried carried_high
carried_samples carried_inelastic carried_range miner format basis anchor tip direction samples
closed_damage closed_inelastic residue stresses high_cycle_basis closed_high_cycle force faults recent
counts dropped blind findings entries assumed since vouched vouched_shakings settled restored warnings
folded_until folded_added folded_worst announced raised rounds verdict verdict_time changes episodes sensor
channel timed notices period heartbeat waits rate owed arrival silent dark interrupted unreadable rejected
last_rejection missed stroke record numbered revision end sealed size since_milestone day time_base marks
strikes head reducer time value force spacing noise keep_until lively flat timeline eras spacing arrival
timed_at block_start slip ties equal_ties echo echoed_ties filling held parked repeats set_aside clock lead
agreeing since best best_before points rows newest stale_from forgotten histogram id description kind storey
line has_sensor partner model indicative installation time time_base clock_offset damage low_cycle_damage
high_cycle_damage governs lower_bound estimated partner_estimate level verdict reasons remedies notes
remaining_life reserve limits warning critical replace_at min_reserve residual_limit min_restrainer_margin
events in_event worst_event_damage events_left years_left years_basis_days fracture_probability
fracture_probability_next max_range beyond_tested_range peak_tension peak_compression peak_tension_mm
peak_compression_mm peak_ductility residual_strain residual_mm energy_kj peak_tension_kn peak_compression_kn
restrainer_margin fracture_sign samples repeats set_aside struck rejected last_rejection dropped faults
active_faults cumulative_inelastic
"""

DICTIONARY = b"".join(map(msgspec.msgpack.encode, _NAMES.split()))
