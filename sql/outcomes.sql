-- One row per loan seen after the cut-off: how many months passed until it first defaulted,
-- until it was written off, until it closed either way, and until it was last seen.
with later as (
    select
        loan_key,
        state,
        greatest(first_month - getvariable('cutoff'), 1) as starts,
        last_month - getvariable('cutoff') as ends
    from stretches
    where last_month > getvariable('cutoff')
)

select
    loan_id,
    min(starts) filter (state = 'D') as months_to_default,
    min(starts) filter (state = 'W') as months_to_write_off,
    min(starts) filter (state in ('S', 'W')) as months_to_closure,
    max(ends) as months_followed
from later
join loans using (loan_key)
group by loan_id
