-- One row per loan and stretch: a run of consecutive months in one state, at one delinquency.
-- This is the book's whole history in a few rows a loan. New months lengthen a stretch or begin one.
with months as (
    select loan_key, state, delinquency, list_sort(list(month)) as seen
    from loan_states
    group by loan_key, state, delinquency
),

runs as materialized (
    select
        loan_key, state, delinquency,
        unnest(list_filter(seen, lambda month, place: place = 1 or seen[place - 1] < month - 1)) as first_month,
        unnest(list_filter(seen, lambda month, place: seen[place + 1] is distinct from month + 1)) as last_month
    from months
),

lengthened as materialized (
    select earlier.* replace (coalesce(later.until, last_month) as last_month)
    from (select columns(lambda name: name <> 'bucket') from earlier_stretches) as earlier
    left join (select loan_key, state, delinquency, first_month - 1 as last_month, last_month as until from runs)
        as later using (loan_key, state, delinquency, last_month)
),

begun as materialized (
    select *
    from runs
    anti join (
        select loan_key, state, delinquency, last_month + 1 as first_month
        from earlier_stretches
        where last_month = getvariable('state_month')
    ) using (loan_key, state, delinquency, first_month)
),

-- A loan's last earlier stretch hands its tallies on to those that begin after it.
moves as (
    select
        *,
        delinquency_changes is null as is_new,
        lag(state) over history as state_before,
        lag(last_month) over history = first_month - 1 as follows_on,
        sign(delinquency - lag(delinquency) over history) as move
    from (
        select *
        from lengthened
        semi join begun using (loan_key)
        qualify first_month = max(first_month) over (partition by loan_key)
        union all by name
        select * from begun
    )
    window history as (partition by loan_key order by first_month)
),

tallied as (
    select
        loan_key, state, delinquency, first_month, last_month,
        if(follows_on, state_before, null) as state_the_month_before,
        coalesce(move > 0, false) as rose,
        sum(coalesce(moves.delinquency_changes, abs(move), 0)) over so_far::integer as delinquency_changes,
        max(coalesce(moves.at_delinquency_since, if(move is distinct from 0, first_month, null))) over so_far
            as at_delinquency_since,
        sum(coalesce(moves.state_spell_number, (state is distinct from state_before)::integer)) over so_far::integer
            as state_spell_number,
        max(coalesce(moves.in_state_since, if(state is distinct from state_before, first_month, null))) over so_far
            as in_state_since
    from moves
    window so_far as (partition by loan_key order by first_month rows unbounded preceding)
    qualify is_new
)

select * from lengthened
union all by name
select * from tallied
