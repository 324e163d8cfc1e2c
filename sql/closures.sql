-- One row per loan that the tape has ever ended: the month and the ending that stand, if any does.
-- An ending is reversed if the loan is later open with a balance. A written-off loan may stay on the
-- tape with what it never paid, so that ending is reversed only once the loan is out of default.
-- A balance of 0 gives way to a later closure, which is the lender's own word.
with endings as (
    select loan_key, month, ending, false as reopened from loan_reports where ending is not null
    union all
    select loan_key, closure_month, ending, reopened from earlier_closures
),

later_signs as (
    select
        loan_key,
        max(month) filter (ending is null and balance > 0) as last_owed,
        max(month) filter (
            ending is null and balance > 0
            and coalesce(given_state = 'P', payments_behind < getvariable('default_after'))
            and default_flag is not true
        ) as last_performed,
        max(month) filter (ending in ('settled', 'written_off')) as last_closed
    from loan_reports
    group by loan_key
),

judged as (
    select
        *,
        coalesce(
            month < case ending
                when 'written_off' then last_performed
                when 'repaid' then greatest(last_owed, last_closed)
                else last_owed
            end,
            false
        ) as reversed
    from endings
    left join later_signs using (loan_key)
),

first_standing as (
    select
        loan_key,
        min(month) filter (not reversed) as closure_month,
        arg_min(ending, month) filter (not reversed) as ending,
        min(month) filter (reversed and ending <> 'repaid') as first_reversed,
        bool_or(reopened) as reopened_earlier
    from judged
    group by loan_key
)

select
    loan_key,
    closure_month,
    ending,
    reopened_earlier or coalesce(first_reversed < closure_month, first_reversed is not null) as reopened
from first_standing
