-- The later transitions of the loans that were performing at the cohort month, by starting month.
-- first_spell marks those from the performing spell that the loan was then in.
with cohort as (
    select loan_key, state_spell_number as cohort_spell
    from state_spell_features
    where month = getvariable('cohort') and state = 'P'
)

select
    month - 1 as month,
    previous_state as from_state,
    state as to_state,
    state_spell_number - (state <> previous_state)::integer = cohort_spell as first_spell,
    count(*) as count
from state_spell_features
join cohort using (loan_key)
where month > getvariable('cohort') and previous_state is not null
group by all
