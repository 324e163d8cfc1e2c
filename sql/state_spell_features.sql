-- One row per loan and month-end from `from_month` on, with what was known at that month-end.
-- Every window looks back only. Windows of months are calendar months, so a gap shortens them.
with states as materialized (
    select loan_key, month, state, payments_behind, months_since_breach, arrears
    from loan_states
),

spans as (
    select loan_key, min(month) as first_month, count(*) <= max(month) - min(month) as has_gap
    from states
    group by loan_key
),

-- An old, up-to-date month that follows another such month changes no feature, so it is skipped.
eventful as (
    select distinct loan_key, month + later as month
    from states
    cross join (values (0), (1)) as offsets (later)
    where (payments_behind > 0 or state <> 'P') and month < getvariable('from_month')
),

histories as (
    select
        loan_key, month, state, payments_behind, months_since_breach, first_month,
        least(payments_behind, getvariable('default_after'))::tinyint as delinquency
    from states
    join spans using (loan_key)
    left join eventful using (loan_key, month)
    where month > getvariable('from_month') - 9
        or month = first_month
        or has_gap
        or eventful.month is not null
),

moves as (
    select
        *,
        if(lag(month) over history = month - 1, lag(state) over history, null) as previous_state,
        state <> lag(state) over history as new_spell,
        sign(delinquency - lag(delinquency) over history) as move
    from histories
    window history as (partition by loan_key order by month)
),

looked_back as (
    select
        * exclude (first_month, new_spell, move),
        month - first_month + 1 as months_seen,
        coalesce(sum(abs(move)) over so_far, 0)::integer as delinquency_changes,
        round(coalesce(stddev_samp(delinquency) over (history range 5 preceding), 0), 9) as delinquency_sd_6,
        round(coalesce(stddev_samp(delinquency) over (history range 8 preceding), 0), 9) as delinquency_sd_9,
        month + 1 - coalesce(last_value(if(move <> 0, month, null) ignore nulls) over so_far, first_month)
            as months_at_delinquency,
        count(if(move > 0, true, null)) over (history range between 24 preceding and 1 preceding)::integer
            as rolls_24,
        count(if(new_spell, true, null)) over so_far::integer + 1 as state_spell_number,
        month + 1 - coalesce(last_value(if(new_spell, month, null) ignore nulls) over so_far, first_month)
            as months_in_state
    from moves
    window
        history as (partition by loan_key order by month),
        so_far as (partition by loan_key order by month rows unbounded preceding)
),

three_months_ago as (
    select loan_key, month + 3 as month, arrears as arrears_then, payments_behind as behind_then
    from states
    where month >= getvariable('from_month') - 3
)

select
    * exclude (
        payments_in_arrears, days_past_due, default_flag, closure, given_state,
        origination_month, instalment, arrears_then, behind_then
    ),
    -- Amounts where both months have them, and otherwise the number of payments behind.
    case
        when behind_then is null then 'missing'
        when abs(arrears - arrears_then) <= instalment * getvariable('arrears_tolerance') then 'milling'
        when coalesce(arrears - arrears_then, payments_behind - behind_then) > 0 then 'increasing'
        when coalesce(arrears - arrears_then, payments_behind - behind_then) < 0 then 'decreasing'
        else 'milling'
    end as arrears_direction,
    month - origination_month as age,
    (month - origination_month) / nullif(term, 0) as age_to_term,
    balance / nullif(principal, 0) as balance_to_principal
from (select * rename (state as given_state) from panel where month >= getvariable('from_month'))
join looked_back using (loan_key, month)
left join three_months_ago using (loan_key, month)
order by loan_key, month
