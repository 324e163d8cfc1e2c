-- Each live loan in the first month that it was seen, for the forecast that was expected of it then.
-- It keeps today's term, so that the forecast covers the life that is left.
select
    columns(lambda name: not starts_with(name, 'extra:') and name not in (
        'month', 'balance', 'principal', 'interest_rate', 'prepaid_share', 'payment_method',
        'age', 'age_to_term', 'months_left', 'balance_to_principal'
    )),
    columns('^first_(month|balance|principal|interest_rate|prepaid_share|payment_method|extra:.*)$') as '\1',
    live_loans.age - (live_loans.month - first_month) as age,
    (live_loans.age - (live_loans.month - first_month)) / nullif(term, 0) as age_to_term,
    live_loans.months_left + (live_loans.month - first_month) as months_left,
    first_balance / nullif(first_principal, 0) as balance_to_principal
from stored_rows as live_loans
