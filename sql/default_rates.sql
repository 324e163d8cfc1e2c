-- One row per month and split: the performing loans, and those in default at any of the next
-- twelve month-ends. Loans outside the sample have no split.
with performing as (
    select
        split,
        spell.first_month,
        spell.last_month,
        next_default.first_month - 12 as doomed_from
    from (from stretches where state = 'P') as spell
    asof left join (from stretches where state = 'D') as next_default
        on spell.loan_key = next_default.loan_key and spell.last_month < next_default.first_month
    join (select loan_key, split from loans) as placed on placed.loan_key = spell.loan_key
),

by_month as (
    select split, doomed_from, unnest(range(first_month, last_month + 1))::integer as month
    from performing
)

select month, split, count(*) as performing, count(*) filter (month >= doomed_from) as defaulted
from by_month
group by all
