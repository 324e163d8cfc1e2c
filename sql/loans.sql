-- One row per loan of the book, as it was first seen.
-- loan_key is a seeded hash of the id, which orders loans for sampling and seeds their random draws.
with first_seen as (
    select
        loan_id,
        bucket,
        min(month) as first_month,
        arg_min_null(origination_month, month) as origination_month
    from panel
    group by loan_id, bucket
)

select *, md5_number_lower(concat(getvariable('seed'), ':', loan_id)) as loan_key
from first_seen
