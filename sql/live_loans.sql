-- One row per loan that is live at the last month: its features, and what provisions ask of its past.
with months_ago as (
    select loan_key, getvariable('last_month') - month as ago, balance, arrears, payments_behind
    from known_rows
    where month in (getvariable('last_month') - 1, getvariable('last_month') - 6)
),

month_ago as (
    select loan_key, balance as balance_1m_ago, arrears as arrears_1m_ago, payments_behind as behind_1m_ago
    from months_ago
    where ago = 1
),

half_a_year_ago as (
    select loan_key, balance as balance_6m_ago, arrears as arrears_6m_ago, payments_behind as behind_6m_ago
    from months_ago
    where ago = 6
),

defaults as (
    select loan_key, max(last_month) as last_in_default from stretches where state = 'D' group by loan_key
)

select
    * exclude (last_forborne, last_in_default),
    month - last_forborne as months_since_forborne,
    month - last_in_default as months_since_default
from (from last_features where state in ('P', 'D'))
join loan_totals using (loan_key)
left join month_ago using (loan_key)
left join half_a_year_ago using (loan_key)
left join defaults using (loan_key)
