-- The rows that later months can still need: each open loan's last six months, or its last row if that is older.
select
    loan_key, month, given_state, default_flag, payments_behind, days_past_due, arrears, balance, instalment,
    months_since_breach, delinquency_carried
from known_rows
join (select loan_key, max(last_month) as last_seen from stretches group by loan_key) using (loan_key)
anti join (select loan_key from closures where closure_month is not null) using (loan_key)
where month > getvariable('last_month') - 6 or month = last_seen
