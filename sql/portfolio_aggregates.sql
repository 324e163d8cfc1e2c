-- One row per month: the state of the sample's live loans at that month-end.
with totals as (
    select month, sum(columns(* exclude (month)))::double
    from portfolio_sums
    group by month
)

select
    month,
    live::bigint as live_loans,
    1 - performing / live as default_share,
    performing_delinquency / nullif(performing, 0) as delinquency_avg,
    performing_behind / nullif(performing, 0) as delinquent_share,
    one_behind / live as delinquency_1_share,
    two_behind / live as delinquency_2_share,
    three_behind / live as delinquency_3_share,
    cured / live as cure_share,
    new_loans / live as new_loan_share,
    balance_with_principal / nullif(principal_with_balance, 0) as credit_leverage,
    arrears_with_balance / nullif(balance_with_arrears, 0) as arrears_to_balance,
    age_to_term_sum / nullif(age_to_term_count, 0) as age_to_term_avg,
    interest_rate_sum / nullif(interest_rate_count, 0) as interest_rate_avg,
    performing_months / nullif(performing, 0) as performing_spell_age_avg
from totals
order by month
