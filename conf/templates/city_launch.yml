# A launch in a few named markets on one day, measured from daily rows.

data: main.sales.daily_orders
unit: city
time: order_date
outcome: revenue

treated: [Chicago, Portland, Denver]
onset: 2025-09-01
exclude: [Milwaukee] # saw Chicago's advertising, so it cannot be a donor

estimator: auto
together: true # the three cities are fitted as one market

frequency: week # sums the days; weekly series are fitted more steadily
end: 2025-10-26 # the last day of advertising
cooldown: 2 # two more weeks count, so runs after those repeat the final answer

spend: 250000
break_even: 2.5 # at a margin of 40%, the revenue that pays for each unit of spend
checks: [ranks]
