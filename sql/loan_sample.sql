-- One row per loan of the book, with its split: train, validation, or null outside the sample.
-- A stratum is an origination month and a first month seen, and gives up the same share of its
-- loans as every other. Its quotas round up or down by a hash, so small strata bias nothing.
with ranked as (
    select
        *,
        concat(getvariable('seed'), ':', origination_month, ':', first_month) as stratum,
        row_number() over (partition by origination_month, first_month order by loan_key) as place,
        count(*) over (partition by origination_month, first_month) as stratum_size
    from loans
),

quotas as (
    select
        *,
        floor(stratum_size * getvariable('share') + md5_number_lower(stratum || ':sample') % 1000000 / 1e6)
            as sampled,
        floor(sampled * getvariable('train_share') + md5_number_lower(stratum || ':train') % 1000000 / 1e6)
            as trained
    from ranked
)

select
    loan_id,
    quotas.bucket,
    quotas.loan_key,
    quotas.first_month,
    case
        -- While the models are frozen, a restatement moves no loan that was already placed.
        when placed.loan_id is not null then placed.split
        when place <= trained then 'train'
        when place <= sampled then 'validation'
    end as split
from quotas
left join placed using (loan_id)
