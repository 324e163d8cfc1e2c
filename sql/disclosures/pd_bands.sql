-- One row per month, band of 12-month PD and stage. A band includes its lower end.
with bands (lower_end, band) as (
    values
        (0.0, '0% to 0.15%'), (0.0015, '0.15% to 0.25%'), (0.0025, '0.25% to 0.5%'),
        (0.005, '0.5% to 0.75%'), (0.0075, '0.75% to 2.5%'), (0.025, '2.5% to 10%'),
        (0.1, '10% to 100%'), (2.0, 'in default')
)

select month, coalesce(band, 'no PD') as band, stage,
    count(*) as loans, sum(balance) as balance, sum(ecl) as ecl
from (select *, if(state = 'D', 2.0, pd_12m) as place from booked where stands)
asof left join (select lower_end::double as lower_end, band from bands) on place >= lower_end
group by is_closing, month, lower_end, band, stage
order by is_closing, lower_end, stage
