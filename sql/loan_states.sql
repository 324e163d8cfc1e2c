-- One row per loan and month-end, with its state: P, D, S or W.
-- A loan stays in default until it has served its probation. Rows after a closure are dropped,
-- and so is the row on which a loan leaves the book unresolved.
with measured as not materialized (
    select
        * rename (state as given_state),
        coalesce(
            payments_in_arrears,
            days_past_due // 30,
            ceil(round(arrears / nullif(instalment, 0) - getvariable('arrears_tolerance'), 9))
        ) as payments_behind
    from panel
),

closures as (
    select loan_id, min(month) as closure_month
    from panel
    where closure is not null or state in ('S', 'W')
    group by loan_id
),

-- Each breach reaches one month past probation, for closing rows that give no delinquency.
recent_breaches as (
    select loan_id, month + later as month, min(later) as months_since_breach
    from measured
    cross join (select range::integer as later from range(getvariable('probation_months') + 2))
    where payments_behind >= getvariable('default_after') or default_flag
    group by all
),

judged as (
    select
        *,
        coalesce(
            given_state,
            if(months_since_breach <= getvariable('probation_months'), 'D', 'P')
        ) as open_state
    from measured
    left join closures using (loan_id)
    left join recent_breaches using (loan_id, month)
    where closure_month is null or month <= closure_month
),

stated as (
    select
        * exclude (
            payments_in_arrears, days_past_due, default_flag, closure, closure_month,
            given_state, open_state, payments_behind
        ),
        greatest(payments_behind, 0)::integer as payments_behind,
        case
            when closure is null then open_state
            when closure = 'settled' then 'S'
            when closure = 'written_off' then 'W'
            when closure = 'sold' and open_state = 'D' then 'W'
            when closure = 'sold' and judged.payments_behind is null and months_since_breach >= 0 then 'W'
        end as state
    from judged
)

select * from stated where state is not null
