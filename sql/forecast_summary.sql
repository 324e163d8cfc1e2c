-- One row per scenario and stage, and one per scenario over all stages.
-- The PDs are means over the performing loans; a defaulted loan's is 1.
select
    scenario,
    stage,
    count(*) as loans,
    count(*) filter (state = 'P') as performing,
    avg(pd_12m) filter (state = 'P') as pd_12m,
    avg(pd_lifetime) filter (state = 'P') as pd_lifetime,
    sum(balance) as balance,
    sum(ecl) as ecl,
    count(*) - count(ecl) as loans_without_ecl,
    count(*) filter (
        not coalesce(pd_12m between 0 and pd_lifetime and pd_lifetime <= 1, false)
        -- A performing loan's PD includes its write-offs.
        or settlement_lifetime + if(state = 'P', pd_lifetime, cure_lifetime + write_off_lifetime) > 1 + 1e-9
    ) as incoherent
from loan_pd
group by grouping sets ((scenario, stage), (scenario))
