-- One row per month and split: the performing loans, and those in default at any of the next
-- twelve month-ends. Loans outside the sample have no split.
with in_default as (
    select loan_key, month from loan_states where state = 'D'
),

-- Only a spell's first month can be the first default after a performing one.
before_default as (
    select distinct loan_key, month - earlier as month
    from in_default
    anti join (select loan_key, month + 1 as month from in_default) using (loan_key, month)
    cross join (select range::integer as earlier from range(1, 13))
)

select month, split, count(*) as performing, count(before_default.loan_key) as defaulted
from loan_states
left join before_default using (loan_key, month)
where state = 'P'
group by all
