-- One row per month and stage. `booked` holds the weighted rows of loan_pd, at the opening and the closing.
select month, stage, count(*) as loans, sum(balance) as balance, sum(ecl) as ecl,
    sum(ecl) / nullif(sum(balance) filter (ecl is not null), 0) as coverage
from booked
group by is_closing, month, stage
order by is_closing, stage
