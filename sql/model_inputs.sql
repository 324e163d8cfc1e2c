-- The features, with the two loan-level inputs that need a macro series.
select
    state_spell_features.*,
    interest_rate - prime_rate as margin,
    principal / price_level as principal_real
from state_spell_features
left join prices using (month)
