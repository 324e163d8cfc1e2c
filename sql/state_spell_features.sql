-- One row for each of `chosen_loans` and month-end from `from_month` on, with what was known then.
-- Everything looks back only. Windows of months are calendar months, so a gap shortens them.
with states as materialized (
    select * exclude (given_state, default_flag, conflicting, instalment_carried)
    from known_rows
    semi join chosen_loans using (loan_key)
    where month >= getvariable('from_month') - 3
),

spans as materialized (
    select * exclude (state)
    from stretches
    semi join chosen_loans using (loan_key)
    where last_month >= getvariable('from_month') - 24
),

counted as not materialized (
    select
        states.*,
        if(month > first_month, state, state_the_month_before) as previous_state,
        delinquency_changes,
        month + 1 - at_delinquency_since as months_at_delinquency,
        state_spell_number,
        month + 1 - in_state_since as months_in_state
    from states
    join spans using (loan_key)
    where month >= getvariable('from_month') and month between first_month and last_month
),

-- Where delinquency has not moved for 24 months, it has no rises and no deviation.
in_window as (
    select
        loan_key,
        month,
        delinquency::integer as level,
        rose and first_month between month - 24 and month - 1 as rose_before,
        greatest(least(last_month, month) - greatest(first_month, month - 5) + 1, 0) as of_6,
        greatest(least(last_month, month) - greatest(first_month, month - 8) + 1, 0) as of_9
    from (select loan_key, month from counted where delinquency_changes > 0 and months_at_delinquency <= 25)
    join spans using (loan_key)
    where first_month <= month and last_month >= month - 24
),

windows as (
    select
        loan_key,
        month,
        count_if(rose_before)::integer as rises,
        (sum(of_6) * sum(of_6 * level * level) - sum(of_6 * level) ** 2) / nullif(sum(of_6) * (sum(of_6) - 1), 0)
            as variance_6,
        (sum(of_9) * sum(of_9 * level * level) - sum(of_9 * level) ** 2) / nullif(sum(of_9) * (sum(of_9) - 1), 0)
            as variance_9
    from in_window
    group by loan_key, month
),

three_months_ago as (
    select loan_key, month + 3 as month, arrears as arrears_then, payments_behind as behind_then
    from states
),

-- The panel's other columns pass through as they are. Those that loan_states fills in come from there.
delivered as (
    select * exclude (
        state, closure, default_flag, payments_in_arrears, days_past_due, arrears, balance, instalment,
        _forborne, _closure_date, _currency
    )
    from panel
    join (select loan_id, loan_key, split, first_month from chosen_loans) using (loan_id)
    where month >= getvariable('from_month')
)

select
    delivered.* exclude (first_month, _repayment, _limit, _effective_rate, _maturity_date, _remaining_term),
    _repayment as repayment,
    _limit as "limit",
    _effective_rate as effective_rate,
    state, previous_state, payments_behind, delinquency, days_past_due, delinquency_carried,
    arrears, balance, instalment, forborne, months_since_breach,
    month - first_month + 1 as months_seen,
    delinquency_changes, months_at_delinquency, state_spell_number, months_in_state,
    round(sqrt(coalesce(variance_6, 0)), 9) as delinquency_sd_6,
    round(sqrt(coalesce(variance_9, 0)), 9) as delinquency_sd_9,
    coalesce(rises, 0) as rolls_24,
    -- Amounts where both months have them, and otherwise the number of payments behind.
    case
        when behind_then is null then 'missing'
        when abs(arrears - arrears_then) <= instalment * getvariable('arrears_tolerance') then 'milling'
        when coalesce(arrears - arrears_then, payments_behind - behind_then) > 0 then 'increasing'
        when coalesce(arrears - arrears_then, payments_behind - behind_then) < 0 then 'decreasing'
        else 'milling'
    end as arrears_direction,
    month - origination_month as age,
    coalesce(term - age, _maturity_date - month, _remaining_term) as months_left,
    age / nullif(term, 0) as age_to_term,
    balance / nullif(principal, 0) as balance_to_principal
from delivered
join counted using (loan_key, month)
left join windows using (loan_key, month)
left join three_months_ago using (loan_key, month)
