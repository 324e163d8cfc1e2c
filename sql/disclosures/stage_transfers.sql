-- One row per pair of stages. A loan that is live at only one of the two months is new, or has closed.
select
    coalesce(opening.stage::varchar, 'new') as from_stage,
    coalesce(closing.stage::varchar, 'closed') as to_stage,
    count(*) as loans,
    coalesce(sum(opening.balance), 0) as opening_balance,
    coalesce(sum(closing.balance), 0) as closing_balance,
    coalesce(sum(opening.ecl), 0) as opening_ecl,
    coalesce(sum(closing.ecl), 0) as closing_ecl
from (from booked where not is_closing) as opening
full join (from booked where is_closing) as closing using (loan_id)
where exists (from booked where not is_closing)
group by all
order by from_stage, to_stage
