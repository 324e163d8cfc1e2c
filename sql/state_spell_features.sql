-- One row per loan and month-end from `from_month` on, with what was known at that month-end.
-- Every window looks back only. Windows of months are calendar months, so a gap shortens them.
with spans as (
    select
        loan_key,
        min(month) as first_month,
        min(month) filter (payments_behind > 0 or state <> 'P') as first_event
    from loan_states
    group by loan_key
),

-- The uneventful months of long ago change no feature, so they are skipped.
histories as (
    select *, least(payments_behind, getvariable('default_after'))::tinyint as delinquency
    from loan_states
    join spans using (loan_key)
    where month = first_month or month >= least(first_event, getvariable('from_month') - 9)
),

moves as (
    select
        *,
        coalesce(arrears, payments_behind) as owed,
        lag(month) over history as month_before,
        lag(state) over history as state_before,
        lag(delinquency) over history as delinquency_before
    from histories
    window history as (partition by loan_key order by month)
),

looked_back as (
    select
        *,
        sum((delinquency <> delinquency_before)::integer) over so_far as changes,
        sum((state <> state_before)::integer) over so_far as later_spells,
        last_value(if(delinquency <> delinquency_before, month, null) ignore nulls) over so_far as last_change,
        last_value(if(state <> state_before, month, null) ignore nulls) over so_far as last_spell_start,
        sum((delinquency > delinquency_before)::integer)
            over (history range between 24 preceding and 1 preceding) as rolls,
        stddev_samp(delinquency) over (history range 5 preceding) as sd_6,
        stddev_samp(delinquency) over (history range 8 preceding) as sd_9,
        first_value(owed) over (history range between 3 preceding and 3 preceding) as owed_3_months_ago
    from moves
    window
        history as (partition by loan_key order by month),
        so_far as (partition by loan_key order by month rows unbounded preceding)
)

select
    * exclude (
        first_month, first_event, owed, month_before, state_before, delinquency_before, changes,
        later_spells, last_change, last_spell_start, rolls, sd_6, sd_9, owed_3_months_ago,
        origination_month, instalment
    ),
    if(month_before = month - 1, state_before, null) as previous_state,
    coalesce(changes, 0)::integer as delinquency_changes,
    round(coalesce(sd_6, 0), 9) as delinquency_sd_6,
    round(coalesce(sd_9, 0), 9) as delinquency_sd_9,
    month - coalesce(last_change, first_month) + 1 as months_at_delinquency,
    coalesce(rolls, 0)::integer as rolls_24,
    case
        when owed_3_months_ago is null then 'missing'
        when abs(owed - owed_3_months_ago)
            <= if(arrears is null, 0, coalesce(instalment * getvariable('arrears_tolerance'), 0)) then 'milling'
        when owed > owed_3_months_ago then 'increasing'
        else 'decreasing'
    end as arrears_direction,
    coalesce(later_spells, 0)::integer + 1 as state_spell_number,
    month - coalesce(last_spell_start, first_month) + 1 as months_in_state,
    month - first_month + 1 as months_seen,
    month - origination_month as age,
    (month - origination_month) / nullif(term, 0) as age_to_term,
    balance / nullif(principal, 0) as balance_to_principal
from looked_back
where month >= getvariable('from_month')
order by loan_key, month
