-- One row per stage and the rule that put loans in it.
select stage, stage_reason, count(*) as loans, sum(balance) as balance, sum(ecl) as ecl
from loan_pd
where scenario = 'weighted'
group by all
order by stage, loans desc, stage_reason
