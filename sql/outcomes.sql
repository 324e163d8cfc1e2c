-- One row per loan seen after the cut-off: how many months passed until it first defaulted,
-- until it closed, and until it was last seen.
select
    loan_id,
    min(month) filter (state = 'D') - getvariable('cutoff') as months_to_default,
    min(month) filter (state in ('S', 'W')) - getvariable('cutoff') as months_to_closure,
    max(month) - getvariable('cutoff') as months_followed
from loan_states
where month > getvariable('cutoff')
group by loan_id
