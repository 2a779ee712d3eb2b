# A feature that reaches many accounts in waves, with the waves kept in a table of their own.

data: main.product.weekly_usage
unit: account
time: week
outcome: spend

assignments: main.product.rollout # two columns: account and onset

estimator: auto
missing: zero # no row means that the account spent nothing
donors_by: country # each account is compared with accounts in its own country
segment_by: [plan, cohort] # `cohort` is the wave

# The result will be read on each of 8 weeks, so each look gets an eighth of the 5% error rate.
horizon: 8
alpha: 0.00625
