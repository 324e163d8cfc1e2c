-- One row per delivered month: the open loans that it should hold, and how many it lacks.
-- It should hold those of the month before it and, if it is a restatement, those that it replaces.
with closures as (
    select loan_id, min(month) as closure_month
    from panel
    where closure is not null or state in ('S', 'W')
    group by loan_id
),

expected as (
    select loan_id, delivered.month
    from panel
    join delivered on panel.month = delivered.month_before
    union
    select loan_id, month
    from replaced
)

select month, count(*) as expected, count(*) - count(arrived.loan_id) as lost
from expected
left join closures using (loan_id)
left join (select loan_id, month from panel semi join delivered using (month)) as arrived using (loan_id, month)
where closure_month is null or closure_month >= month
group by month
