-- One row: how the loans of one shard end, and what is irregular in their histories.
with ends as (
    select
        loan_key,
        min(first_month) as first_seen,
        max(last_month) as last_seen,
        sum(last_month - first_month + 1) as kept,
        bool_or(state = 'S') as settled,
        bool_or(state = 'W') as written_off,
        bool_or(state = 'D') as defaulted
    from stretches
    group by loan_key
),

judged as (
    select
        *,
        last_seen - first_seen + 1 - kept as missing_months,
        closure_month is null and last_seen < getvariable('last_month') as vanished
    from ends
    full join closures using (loan_key)
),

last_rows as (
    select loan_key, month as last_seen, balance, delinquency_carried
    from recent_rows
    where month >= getvariable('month_before')
)

select
    coalesce(sum(kept), 0) as kept_rows,
    count(*) filter (settled) as settled,
    count(*) filter (written_off) as written_off,
    count(*) filter (defaulted) as ever_defaulted,
    count(*) filter (closure_month is null and not vanished) as live,
    count(*) filter (delinquency_carried and not vanished) as live_carried,
    count(*) filter (vanished) as vanished,
    count(*) filter (vanished and last_seen = getvariable('month_before')) as just_vanished,
    coalesce(sum(balance) filter (vanished), 0) as just_vanished_balance,
    count(*) filter (ending in ('censored', 'sold') and written_off is not true) as removed,
    count(*) filter (ending = 'repaid') as repaid,
    count(*) filter (reopened) as reopened,
    count(*) filter (missing_months > 0) as loans_with_gaps,
    coalesce(sum(missing_months), 0) as missing_months
from judged
left join last_rows using (loan_key, last_seen)
