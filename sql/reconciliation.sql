-- One row per loan that is open on the tape's last month, or that has a forecast: where its balance went.
-- An exclusion needs its own evidence, so a loan that merely fell out along the way gets no item.
with tape as (
    select loan_id, balance, lgd
    from panel
    where closure is null and coalesce(state not in ('S', 'W'), true)
),

forecast as (
    select loan_id, balance, lgd, ecl from loan_pd where scenario = 'weighted'
),

ended as (
    select loan_id, ending from loans join closures using (loan_key) where closure_month is not null
)

select
    loan_id,
    tape.loan_id is not null as on_tape,
    tape.balance as tape_balance,
    if(forecast.loan_id is null, tape.balance, forecast.balance) as balance,
    case
        when isfinite(ecl) then 'provided_for'
        when forecast.loan_id is not null then
            case
                when tape.balance is null then 'no_balance'
                when coalesce(tape.lgd, forecast.lgd) is null and getvariable('lgd_is_set') = 0 then 'no_lgd'
            end
        when ending = 'repaid' then 'repaid'
        when ending = 'written_off' then 'written_off_earlier'
        when ending is not null then 'closed_earlier'
    end as item
from tape
full join forecast using (loan_id)
left join ended using (loan_id)
