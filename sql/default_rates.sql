-- One row per month and split: the performing loans, and those in default at any of the next
-- twelve month-ends. Loans outside the sample have no split.
with before_default as (
    select distinct loan_key, month - earlier as month
    from loan_states
    cross join (select range::integer as earlier from range(1, 13))
    where state = 'D'
)

select month, split, count(*) as performing, count(before_default.loan_key) as defaulted
from loan_states
left join before_default using (loan_key, month)
where state = 'P'
group by all
