-- One row: how the loans of one shard end, and what is irregular in their histories.
with ends as (
    select
        loan_id,
        min(month) as first_month,
        max(month) as last_month,
        count(*) as kept,
        bool_or(state = 'S') as settled,
        bool_or(state = 'W') as written_off,
        bool_or(state = 'D') as defaulted
    from loan_states
    group by loan_id
),

exits as (
    select loan_id, min(month) as month, arg_min(closure in ('censored', 'sold'), month) as removed
    from panel
    where closure is not null
    group by loan_id
),

judged as (
    select
        *,
        not (settled or written_off) and last_month < getvariable('last_month') as censored,
        coalesce(removed, false) as left_the_book,
        last_month - first_month + 1 - kept as missing_months
    from ends
    left join exits using (loan_id)
)

select
    coalesce(sum(kept), 0) as kept_rows,
    count(*) filter (settled) as settled,
    count(*) filter (written_off) as written_off,
    count(*) filter (defaulted) as ever_defaulted,
    count(*) filter (not (settled or written_off or censored)) as live,
    count(*) filter (censored and not left_the_book) as vanished,
    (select count(*) from exits where removed) - count(*) filter (left_the_book and written_off) as removed,
    count(*) filter (missing_months > 0) as loans_with_gaps,
    coalesce(sum(missing_months), 0) as missing_months
from judged
