-- One row per loan and month-end: what the tape says of the loan's arrears, and of its end.
-- `earlier_recent_rows` are the last rows of the months before these, carried in the running state.
with keyed as not materialized (
    select * from panel join (select loan_id, loan_key from loans) using (loan_id)
),

instalments as not materialized (
    select loan_key, month, if(instalment > 0, instalment, null) as due from keyed
    union all
    select loan_key, month, instalment from earlier_recent_rows
),

-- A lender stops the instalment once it calls a loan up. The last one above 0 then stands.
stopped_instalments as (
    select
        loan_key,
        month,
        last_value(due ignore nulls) over (partition by loan_key order by month) as last_due
    from instalments
    semi join (
        select loan_key from keyed where getvariable('has_instalment') = 1 and not coalesce(instalment > 0, false)
    ) using (loan_key)
    qualify due is null
),

measures as (
    select
        *,
        if(instalment > 0, instalment, last_due) as due,
        if(payments_in_arrears < 0, 0, payments_in_arrears) as by_count,
        if(days_past_due < 0, 0, days_past_due // 30) as by_days,
        -- A loan that was called up before the panel began has only its contract to go by.
        coalesce(
            due,
            if(
                getvariable('has_instalment') = 1 and by_count is null and by_days is null and term > 0,
                principal * if(interest_rate > 0, interest_rate / 12 / (1 - (1 + interest_rate / 12) ** -term), 1 / term),
                null
            )
        ) as one_payment,
        case
            when arrears <= 0 then 0
            when one_payment > 0
                then try_cast(ceil(round(arrears / one_payment - getvariable('arrears_tolerance'), 9)) as integer)
            when arrears > 0 and instalment = 0 and by_count is null and by_days is null
                then getvariable('default_after')
        end as by_amount
    from keyed
    left join stopped_instalments using (loan_key, month)
),

-- The worst measure decides. An amount is rounded up where days are rounded down, so it must be
-- more than one payment worse to overrule the others.
measured as (
    select
        *,
        greatest(by_count, by_days) as counted,
        if(counted is null or by_amount > counted + 1, by_amount, counted) as payments_behind,
        if(state in ('P', 'D'), state, null) as given_state
    from measures
)

select
    loan_key, month, given_state, default_flag, payments_behind, days_past_due, arrears, balance,
    due as instalment,
    coalesce(_forborne, false) as forborne,
    payments_behind is null and (getvariable('has_delinquency') = 1 or given_state is null) as unknown,
    coalesce(payments_behind > coalesce(by_count, by_days) or by_count > by_days + 1, false) as conflicting,
    coalesce(measured.instalment <= 0, last_due is not null) and arrears > 0 as instalment_carried,
    case
        when closure is not null then closure
        when state = 'S' then 'settled'
        when state = 'W' then 'written_off'
        -- Nothing is owed, nothing can be drawn again, and the tape does not say that the loan goes on.
        when balance <= 0 and getvariable('settle_at_zero') = 1 and state is null
            and not coalesce(payments_behind > 0 or arrears > 0 or default_flag, false)
            and not coalesce(_repayment = 'revolving' or _limit > 0 or prepaid_share > 0, false)
            then 'repaid'
    end as ending
from measured
