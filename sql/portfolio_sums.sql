-- One row per month: sums over one shard's live loans, which portfolio_aggregates adds up.
select
    month,
    count(*) as live,
    count_if(state = 'P') as performing,
    sum(if(state = 'P', delinquency, 0)) as performing_delinquency,
    count_if(state = 'P' and delinquency > 0) as performing_behind,
    sum(if(state = 'P', months_in_state, 0)) as performing_months,
    count_if(delinquency = 1) as one_behind,
    count_if(delinquency = 2) as two_behind,
    count_if(delinquency >= 3) as three_behind,
    count_if(state = 'P' and previous_state is not distinct from 'D') as cured,
    -- In the panel's first month every loan is first seen, and only its age tells a new one.
    count_if(months_seen = 1 and (month > getvariable('panel_start') or coalesce(age <= 0, false))) as new_loans,
    sum(if(principal is not null, balance, null)) as balance_with_principal,
    sum(if(balance is not null, principal, null)) as principal_with_balance,
    sum(if(balance is not null, arrears, null)) as arrears_with_balance,
    sum(if(arrears is not null, balance, null)) as balance_with_arrears,
    sum(age_to_term) as age_to_term_sum,
    count(age_to_term) as age_to_term_count,
    sum(interest_rate) as interest_rate_sum,
    count(interest_rate) as interest_rate_count
from state_spell_features
where state in ('P', 'D')
group by month
