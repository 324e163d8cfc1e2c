-- One row per loan and stretch: a run of consecutive months in one state, at one delinquency.
-- This is the book's whole history in a few rows a loan. New months lengthen it or add to it.
with pieces as (
    select loan_key, state, delinquency, first_month, last_month from earlier_stretches
    union all
    select loan_key, state, delinquency, month, month from loan_states
),

-- Pieces that touch have the same number of months before them that were spent otherwise.
placed as (
    select
        *,
        last_month - sum(last_month - first_month + 1) over alike as spent_otherwise
    from pieces
    window alike as (partition by loan_key, state, delinquency order by first_month rows unbounded preceding)
)

select loan_key, state, delinquency, min(first_month) as first_month, max(last_month) as last_month
from placed
group by loan_key, state, delinquency, spent_otherwise
