-- One row for each of `wanted_rows` of the panel, with what was known at that month-end.
-- Everything looks back only. Windows of months are calendar months, so a gap shortens them.
with moves as (
    select
        *,
        lag(state) over history as state_before,
        lag(last_month) over history = first_month - 1 as follows_on,
        sign(delinquency - lag(delinquency) over history) as move
    from stretches
    semi join wanted_rows using (loan_key)
    window history as (partition by loan_key order by first_month)
),

tallies as materialized (
    select
        *,
        count(nullif(move, 0)) over so_far::integer as delinquency_changes,
        max(if(move is distinct from 0, first_month, null)) over so_far as at_delinquency_since,
        count(if(state is distinct from state_before, 1, null)) over so_far::integer as state_spell_number,
        max(if(state is distinct from state_before, first_month, null)) over so_far as in_state_since
    from moves
    window so_far as (partition by loan_key order by first_month rows unbounded preceding)
),

counted as materialized (
    select
        loan_key,
        month,
        case when month > first_month then state when follows_on then state_before end as previous_state,
        delinquency_changes,
        month + 1 - at_delinquency_since as months_at_delinquency,
        state_spell_number,
        month + 1 - in_state_since as months_in_state
    from (select loan_key, month from wanted_rows)
    join tallies using (loan_key)
    where month between first_month and last_month
),

-- Where delinquency has not moved for 24 months, it has no rises and no deviation.
in_window as (
    select
        loan_key,
        month,
        delinquency::integer as level,
        move > 0 and first_month between month - 24 and month - 1 as rose,
        greatest(least(last_month, month) - greatest(first_month, month - 5) + 1, 0) as of_6,
        greatest(least(last_month, month) - greatest(first_month, month - 8) + 1, 0) as of_9
    from (select loan_key, month from counted where delinquency_changes > 0 and months_at_delinquency <= 25)
    join tallies using (loan_key)
    where first_month <= month and last_month >= month - 24
),

windows as (
    select
        loan_key,
        month,
        count_if(rose)::integer as rises,
        (sum(of_6) * sum(of_6 * level * level) - sum(of_6 * level) ** 2) / nullif(sum(of_6) * (sum(of_6) - 1), 0)
            as variance_6,
        (sum(of_9) * sum(of_9 * level * level) - sum(of_9 * level) ** 2) / nullif(sum(of_9) * (sum(of_9) - 1), 0)
            as variance_9
    from in_window
    group by loan_key, month
),

wanted_states as materialized (
    select * from known_rows semi join (select distinct loan_key from wanted_rows) using (loan_key)
),

three_months_ago as (
    select loan_key, month + 3 as month, arrears as arrears_then, payments_behind as behind_then
    from wanted_states
)

select
    wanted_rows.* exclude (
        first_month, _repayment, _limit, _effective_rate, _maturity_date, _remaining_term, _closure_date, _currency
    ),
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
from wanted_rows
join wanted_states using (loan_key, month)
join counted using (loan_key, month)
left join windows using (loan_key, month)
left join three_months_ago using (loan_key, month)
