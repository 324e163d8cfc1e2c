-- One row per pair of stages. A loan that is live at only one of the two months is new, or has closed.
select
    coalesce(opening.stage::varchar, 'new') as from_stage,
    coalesce(closing.stage::varchar, 'closed') as to_stage,
    count(*) as loans,
    sum(if(opening.stage is null, 0, opening.balance)) as opening_balance,
    sum(if(closing.stage is null, 0, closing.balance)) as closing_balance,
    sum(if(opening.stage is null, 0, opening.ecl)) as opening_ecl,
    sum(if(closing.stage is null, 0, closing.ecl)) as closing_ecl
from (from booked where not is_closing) as opening
full join (from booked where is_closing) as closing using (loan_id)
where exists (from booked where not is_closing)
group by all
order by from_stage, to_stage
