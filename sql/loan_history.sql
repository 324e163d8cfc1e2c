-- One row per recent month-end of one loan: its state, and its figures as delivered.
select month, stretches.state, delinquency, payments_in_arrears, days_past_due, arrears, balance
from (select month, payments_in_arrears, days_past_due, arrears, balance from panel where loan_id = $loan_id)
join (from stretches where loan_key = $loan_key) as stretches on month between first_month and last_month
order by month
