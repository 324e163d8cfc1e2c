-- The loans that were performing at each month of `cohorts`, counted by their delinquency then
-- and by what became of them. A write-off is a default, whatever came before it.
with recent as materialized (
    from stretches
    where last_month >= (select min(month) from cohorts)
),

members as (
    select loan_key, month, delinquency
    from recent
    join cohorts on month between first_month and last_month
    where state = 'P'
),

fates as (
    select
        month,
        members.delinquency,
        min(first_month - month) filter (state in ('D', 'W')) as months_to_default,
        min(first_month - month) filter (state in ('S', 'W')) as months_to_closure,
        max(last_month - month) as months_followed
    from members
    join recent using (loan_key)
    where last_month >= month
    group by loan_key, month, members.delinquency
)

select *, count(*) as loans
from fates
group by all
