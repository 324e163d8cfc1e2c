-- One row per month, split and pair of states. `month` is the month that the transitions end in,
-- which is when they become known. Results label them with the month before.
select month, split, previous_state as from_state, state as to_state, count(*) as count
from state_spell_features
where previous_state is not null
group by all
