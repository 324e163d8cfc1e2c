-- One row per open loan: its first month, and what is counted over its whole history.
with open_rows as materialized (
    select loan_key, month, payments_behind, arrears, balance, forborne, is_new
    from known_rows
    anti join (select loan_key from closures where closure_month is not null) using (loan_key)
),

-- Steps between two months that are both up to date show how the loan is meant to be repaid.
up_to_date as not materialized (
    select loan_key, month, balance, is_new from open_rows where payments_behind = 0 and balance is not null
),

counts as (
    select loan_key, count(*) as balance_steps, count_if(balance > was) as balance_rises,
        count_if(balance < was) as balance_falls
    from up_to_date
    join (select loan_key, month + 1 as month, balance as was from up_to_date) using (loan_key, month)
    where is_new
    group by loan_key
    union all by name
    select loan_key, max(month) as last_forborne from open_rows where forborne group by loan_key
    union all by name
    select loan_key, balance_steps, balance_rises, balance_falls, last_forborne from earlier_loan_totals
),

totals as (
    select
        loan_key,
        sum(balance_steps) as balance_steps,
        sum(balance_rises) as balance_rises,
        sum(balance_falls) as balance_falls,
        max(last_forborne) as last_forborne
    from counts
    group by loan_key
),

first_states as (
    select loan_id, loan_key, month, payments_behind, arrears, balance
    from open_rows
    join (select loan_id, loan_key, first_month as month from loans) using (loan_key, month)
    where is_new
),

first_rows as (
    select
        loan_key,
        columns(
            '^(month|payments_behind|balance|arrears|interest_rate|prepaid_share|payment_method|principal|term'
            '|extra:(?s).*)$'
        ) as 'first_\1'
    from (select * exclude (arrears, balance) from panel)
    join first_states using (loan_id, month)
    union all by name
    select loan_key, columns('^first_') from earlier_loan_totals semi join open_rows using (loan_key)
)

select
    first_rows.*,
    coalesce(balance_steps, 0)::integer as balance_steps,
    coalesce(balance_rises, 0)::integer as balance_rises,
    coalesce(balance_falls, 0)::integer as balance_falls,
    last_forborne
from first_rows
left join totals using (loan_key)
