-- One row per delivered month: the open loans that it should hold, and how many it lacks.
-- It should hold those of the month before it and, if it is a restatement, those that it replaces.
with seen as (
    select loan_key, month from loan_reports
    union all
    select loan_key, month from earlier_recent_rows
),

expected as (
    select loan_key, delivered.month
    from seen
    join delivered on seen.month = delivered.month_before
    union
    select md5_number_lower(concat(getvariable('seed'), ':', loan_id)), month
    from replaced
)

select month, count(*) as expected, count(*) - count(arrived.loan_key) as lost
from expected
left join closures using (loan_key)
left join (select loan_key, month from loan_reports semi join delivered using (month)) as arrived
    using (loan_key, month)
where closure_month is null or closure_month >= month
group by month
