-- One row per month and stage. `booked` holds the weighted rows of loan_pd, at the opening and the closing.
-- An opening no longer stands where the closing is of the same month.
select month, stage, count(*) as loans, sum(balance) as balance, sum(ecl) as ecl,
    sum(ecl) / nullif(sum(balance) filter (ecl is not null), 0) as coverage
from booked
where stands
group by is_closing, month, stage
order by is_closing, stage
