-- One row per loan and month-end, with its state: P, D, S or W.
-- A loan stays in default until it has served its probation. Rows after a closure are dropped,
-- and so is the row on which a loan leaves the book unresolved.
with kept as not materialized (
    select
        loan_reports.* exclude (ending, unknown),
        if(month = closure_month, closures.ending, null) as closed_as,
        unknown and closed_as is null as delinquency_carried
    from loan_reports
    left join closures using (loan_key)
    where closure_month is null or month <= closure_month
),

-- Where delinquency is blank, what was last known stands. The lists tell a known null from a blank.
last_known as (
    select
        loan_key,
        month,
        last_value(if(blank, null, payments_behind) ignore nulls) over so_far as last_behind,
        last_value(if(blank, null, [days_past_due]) ignore nulls) over so_far[1] as last_days,
        last_value(if(blank and arrears is null, null, [arrears]) ignore nulls) over so_far[1] as last_arrears,
        last_value(if(blank and default_flag is null, null, [default_flag]) ignore nulls) over so_far[1]
            as last_flag,
        last_value(if(blank and given_state is null, null, [given_state]) ignore nulls) over so_far[1]
            as last_state
    from (
        select *, delinquency_carried as blank from kept
        union all by name
        select *, false as blank from earlier_recent_rows
    )
    semi join (select loan_key from kept where delinquency_carried) using (loan_key)
    window so_far as (partition by loan_key order by month)
    qualify blank
),

filled as not materialized (
    select
        kept.* replace (
            coalesce(payments_behind, last_behind) as payments_behind,
            coalesce(days_past_due, last_days) as days_past_due,
            coalesce(arrears, last_arrears) as arrears,
            coalesce(default_flag, last_flag) as default_flag,
            coalesce(given_state, last_state) as given_state
        )
    from kept
    left join last_known using (loan_key, month)
),

breaches as (
    select loan_key, month from filled where payments_behind >= getvariable('default_after') or default_flag
    union
    select loan_key, month - months_since_breach from earlier_recent_rows where months_since_breach is not null
),

-- Each breach reaches one month past probation, for closing rows that give no delinquency.
recent_breaches as (
    select loan_key, month + later as month, min(later) as months_since_breach
    from breaches
    cross join (select range::integer as later from range(getvariable('probation_months') + 2))
    group by all
),

judged as (
    select
        *,
        coalesce(given_state, if(months_since_breach <= getvariable('probation_months'), 'D', 'P')) as open_state,
        case
            when closed_as is null then open_state
            when closed_as in ('settled', 'repaid') then 'S'
            when closed_as = 'written_off' then 'W'
            when closed_as = 'sold' and open_state = 'D' then 'W'
            when closed_as = 'sold' and payments_behind is null and months_since_breach >= 0 then 'W'
        end as state
    from filled
    left join recent_breaches using (loan_key, month)
)

select
    * exclude (closed_as, open_state) replace (coalesce(payments_behind, 0) as payments_behind),
    least(coalesce(judged.payments_behind, 0), getvariable('default_after'))::tinyint as delinquency
from judged
where state is not null
